"""A gyroscope's response to turns through known angles."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.calibration.imu_logs import Span

Array = NDArray[np.float64]


@dataclass(frozen=True)
class KnownTurn:
    """A turn through ``angle`` radians about an axis, with the integrals of both sensors."""

    name: str
    axis: int
    span: Span
    angle: float
    seconds: Array
    rates: Array
    force: Array

    @property
    def integral(self) -> Array:
        """Of the gyroscope's reading less its bias, in raw units times seconds."""
        return self.seconds @ self.rates

    @property
    def exposure(self) -> Array:
        """What multiplies the offset and the g-sensitivity in that integral, shape (4,)."""
        return np.r_[self.seconds.sum(), self.seconds @ self.force]


def turn_weights(turns: list[KnownTurn]) -> Array:
    """Give what takes the turns' integrals to the columns of A's inverse, shape (m, 3)."""
    own = np.eye(3)[[turn.axis for turn in turns]]
    return own / own.sum(axis=0) / np.array([[turn.angle] for turn in turns])
