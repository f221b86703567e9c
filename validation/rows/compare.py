"""An accelerometer against the encoder of a carriage, each on a logger of its own."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from proofmass_plugins.toolkit import FlawedLab, write_raw
from validation.experiment import Row, Trial, claims_of
from validation.rows.position_fusion import MOTION_HZ, SECONDS, Carriage

_RATE, _ENCODER_STEP = 100.0, 1e-5


def two_loggers(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """The encoder's logger starts up to half a second later."""
    lab, carriage = FlawedLab(rng, flaws, duration=SECONDS, motion_hz=MOTION_HZ), Carriage(rng)
    time, late = np.arange(SECONDS * _RATE) / _RATE, rng.uniform(0, 0.5)
    felt = carriage.acceleration(time)
    log = lab.record(_RATE, {lab.sensor(axes=1, calibrated=True): felt[:, None]})
    write_raw(folder / "sensor.csv", log)
    position = _ENCODER_STEP * np.round(carriage.position(time + late) / _ENCODER_STEP)
    write_raw(folder / "encoder.csv", lab.record_apart(_RATE, {"position": (position, "m")}))
    # Under a skew, the delay is that in the middle of the motion.
    skew = _RATE / log.even_rate() - 1 if "skew" in flaws else 0.0
    middle = np.average(time, weights=np.gradient(felt) ** 2)
    return Trial({}, claims_of("comparison", {"delay": late + skew * middle}))


_OWN_LAG = dict.fromkeys(["low_pass", "ringing"], "the delay any lag of the result's own")
ROWS = [Row("compare", "compare", two_loggers, "compare", unseen=_OWN_LAG)]
