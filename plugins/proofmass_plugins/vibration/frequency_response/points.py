"""The points of a frequency response."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array

Complex = NDArray[np.complex128]
_SAME_FREQUENCY = 1e-3


@dataclass(frozen=True)
class Points:
    """Each array has one value for each frequency, in Hz.

    Attributes
    ----------
    response
        The sensor's reading per unit of acceleration.
    magnitude_u, phase_u, dof
        Independent from point to point: relative, and in radians. NaN is unknown.
    coherence, distortion
        The second is the rms of the sensor's harmonics over its fundamental. NaN if not measured.
    """

    frequency: Array
    response: Complex
    magnitude_u: Array
    phase_u: Array
    dof: Array
    coherence: Array
    distortion: Array

    @classmethod
    def none(cls) -> "Points":
        """Give no points."""
        empty = np.zeros(0)
        return cls(empty, empty.astype(complex), empty, empty, empty, empty, empty)

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        """Put points together, in order of frequency."""
        whole = cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))
        return whole.take(np.argsort(whole.frequency, kind="stable"))

    def take(self, rows: Any) -> "Points":
        """Keep some of the points."""
        return Points(*(getattr(self, field.name)[rows] for field in fields(self)))

    def unbiased(self, bias: Complex) -> "Points":
        """Take out a relative bias that is known to about half its size."""
        doubt = np.abs(bias) / 2
        return replace(self, response=self.response * np.exp(-bias)).widened(doubt, doubt)

    def widened(self, magnitude_u: Array, phase_u: Array) -> "Points":
        """Add uncertainties that are known exactly."""
        total = np.hypot(self.magnitude_u, magnitude_u)
        # Welch-Satterthwaite, for the one of the two that gains less.
        gain = np.minimum(total / self.magnitude_u, np.hypot(self.phase_u, phase_u) / self.phase_u)
        dof = self.dof * np.minimum(gain, 100) ** 4
        return replace(self, magnitude_u=total, phase_u=np.hypot(self.phase_u, phase_u), dof=dof)

    @property
    def phase(self) -> Array:
        """In radians, with each point on the turn that the points below it lead to."""
        phase, frequency = np.angle(self.response), self.frequency
        for at in range(1, len(phase)):
            # Over the octave below, so that noise between close points gives no wild slope.
            first = max(int(np.searchsorted(frequency, frequency[at - 1] / 2)) - 1, 0)
            reach = frequency[at - 1] - frequency[first]
            slope = (phase[at - 1] - phase[first]) / reach if reach > 0.1 * frequency[first] else 0
            expected = phase[at - 1] + slope * (frequency[at] - frequency[at - 1])
            phase[at] += 2 * np.pi * np.round((expected - phase[at]) / (2 * np.pi))
        return phase

    def derivatives(self) -> tuple[Complex, Complex]:
        """Give the response's first and second derivative by frequency, relative to itself."""
        frequency, none = self.frequency, np.zeros_like(self.response)
        if len(frequency) < 3 or np.any(
            np.diff(frequency) < 1e-3 * _SAME_FREQUENCY * frequency[1:]
        ):
            return none, none
        logs = np.log(np.abs(self.response)) + 1j * self.phase
        slopes = np.diff(logs) / np.diff(frequency)
        bend = np.pad(2 * np.diff(slopes) / (frequency[2:] - frequency[:-2]), 1, "edge")
        slope = np.gradient(logs, frequency)
        return slope, bend + slope**2
