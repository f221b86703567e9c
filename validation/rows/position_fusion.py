"""A hand-moved carriage, with an accelerometer and a position sensor."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from proofmass import Recording, Result
from proofmass_plugins.toolkit import FlawedLab, write_raw
from validation.experiment import Claim, Row, Trial

_RATE, SECONDS, MOTION_HZ = 100.0, 16.0, 1.5
_FIX_EVERY, _FIX_U, _OUTAGE = 10, 2e-3, (7.0, 10.0)
_TIMES = {"position": [2.0, 4.0, 6.0, 12.0, 14.0], "in an outage": [7.5, 8.5, 9.5]}


class Carriage:
    """A motion of some 10 cm at 0.3 to 1.5 Hz, between rests of a second."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._omega = 2 * np.pi * rng.uniform(0.3, MOTION_HZ, 6)
        self._phases = rng.uniform(0, 2 * np.pi, 6)

    def position(self, time: np.ndarray) -> np.ndarray:
        ramp = np.clip((np.minimum(time, SECONDS - time) - 1) / 1.5, 0, 1)
        envelope = ramp - np.sin(2 * np.pi * ramp) / (2 * np.pi)
        return envelope * (
            np.sin(np.outer(time, self._omega) + self._phases) @ (0.8 / self._omega**2)
        )

    def acceleration(self, time: np.ndarray, step: float = 1e-4) -> np.ndarray:
        before, now, after = (self.position(time + k * step) for k in (-1, 0, 1))
        return (before - 2 * now + after) / step**2


def with_fixes(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """One file, with fixes of 2 mm at 10 Hz that are hidden for three seconds."""
    lab, carriage = FlawedLab(rng, flaws, duration=SECONDS, motion_hz=MOTION_HZ), Carriage(rng)
    sensor, time = lab.sensor(axes=1, calibrated=True), np.arange(SECONDS * _RATE) / _RATE
    scale, offset = rng.normal([1, 0], [0.01, 0.1])
    felt = scale * carriage.acceleration(time) + offset
    log = lab.record(_RATE, {sensor: felt[:, None]}, {"x": (carriage.position(time), "m")})
    stamps = log.time() - lab.lead
    seen = (np.round(stamps * _RATE) % _FIX_EVERY == 0) & ~(
        (stamps > _OUTAGE[0]) & (stamps < _OUTAGE[1])
    )
    fixes = np.where(seen, log["x"] + _FIX_U * rng.standard_normal(len(seen)), np.nan)
    columns, units = {"ax": log["ax"], "x": fixes}, {"ax": "m/s^2", "x": "m"}
    write_raw(folder / "log.csv", Recording.from_arrays(columns, units, time=log.time()))
    truth = sensor.truth()
    gain, bias = 1 / truth["A"].item(), truth["offset"].item()

    def claims(result: Result) -> dict[str, Claim]:
        fusion = result["fusion"]
        path, found = fusion.tables["path"], {}
        for name, times in _TIMES.items():
            at = np.add(times, lab.lead)
            value, u = (
                np.interp(at, path["time"].value, a) for a in (path["x"].value, path["x"].u)
            )
            true = carriage.position(np.array(times))
            found[name] = Claim(value, value - 1.96 * u, value + 1.96 * u, true)
        found["scale factor"] = Claim.of(fusion["scale_factor"], gain * scale)
        return found | {"offset": Claim.of(fusion["offset"], gain * offset + bias)}

    return Trial({}, claims)


ROWS = [Row("position-fusion", "position-fusion", with_fixes, "position-fusion")]
