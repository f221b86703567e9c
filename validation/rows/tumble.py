"""Tumbles of one axis on a rotation stage, in the room and through a temperature chamber."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit import FlawedLab, write_raw
from proofmass_plugins.toolkit.arrays import Array
from validation.experiment import Row, Trial, claims_of

_RATE, _HOLD, _MOVE = 100.0, 2.5, 0.5  # in Hz and in seconds
_ANGLE_U_DEG, _MOUNTING_DEG = 0.01, 0.5  # standard deviations: of each stop, and of the mounting
_SOAK = 600.0  # seconds at each temperature, before its tumble
_SET_POINTS, _REFERENCE = np.arange(-10.0, 71, 16), 25.0  # °C
_OFFSET_PER_K, _SCALE_PER_K = 0.5e-3 * STANDARD_GRAVITY, 100e-6
_STEADY_DRIFT = "a steady drift in time would pass for a temperature coefficient"


def _stage(stops: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Give the angle that the stage logs at each sample, and its true one, in degrees."""
    hold, move = round(_HOLD * _RATE), round(_MOVE * _RATE)
    position = np.repeat(np.arange(len(stops), dtype=float), hold + move)[:-move]
    within = np.arange(len(position)) % (hold + move)
    position += (1 - np.cos(np.pi * (within - hold + 1).clip(0) / (move + 1))) / 2
    reached = stops + _ANGLE_U_DEG * rng.standard_normal(len(stops))
    logged, true = (np.interp(position, np.arange(len(stops)), a) for a in (stops, reached))
    return logged, true


def _along(angle_deg: Array) -> Array:
    return -STANDARD_GRAVITY * np.cos(np.radians(angle_deg))[:, None]


def turn(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """One log of 24 angles in rising order, with no return to the first and no tolerance."""
    logged, true = _stage(np.arange(0.0, 360, 15), rng)
    lab = FlawedLab(rng, flaws, duration=len(true) / _RATE)
    sensor, mounting = lab.sensor(axes=1), _MOUNTING_DEG * rng.standard_normal()
    log = lab.record(_RATE, {sensor: _along(true - mounting)}, {"angle": (logged, "deg")})
    write_raw(folder / "log.csv", log)
    truth = sensor.truth()
    scale, across = np.cos(np.radians(mounting)), np.sin(np.radians(mounting))
    response = 1 / truth["A"].item()
    found = {"O": truth["offset"].item(), "K": response * scale, "misalignment": response * across}
    return Trial({}, claims_of("calibration", found))


def chamber(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """A four-point tumble at each of six rising temperatures, in files with no start times."""
    lab = FlawedLab(rng, flaws, duration=(len(_SET_POINTS) - 1) * _SOAK + 24 * (_HOLD + _MOVE))
    sensor, mounting = lab.sensor(axes=1), _MOUNTING_DEG * rng.standard_normal()
    by_offset, by_scale = rng.standard_normal(2) * [_OFFSET_PER_K, _SCALE_PER_K]
    for number, degrees in enumerate(_SET_POINTS, 1):
        logged, true = _stage(np.arange(0.0, 360, 90), rng)
        warmer = degrees - _REFERENCE
        felt = _along(true - mounting) * (1 + by_scale * warmer) + by_offset * warmer
        thermometer = degrees + 0.02 * rng.standard_normal(len(true))
        others = {"angle": (logged, "deg"), "temperature": (thermometer, "degC")}
        write_raw(
            folder / f"run{number}.csv", lab.record(_RATE, {sensor: felt}, others, pause=_SOAK)
        )
    truth = sensor.truth()
    response = 1 / truth["A"].item()
    scale = response * np.cos(np.radians(mounting))
    found = {
        "O": truth["offset"].item(),
        "K": scale,
        "offset_coefficient": response * by_offset,
        "scale_coefficient": scale * by_scale,
    }
    return Trial({}, claims_of("calibration", found))


ROWS = [
    Row("tumble", "tumble", turn, "tumble"),
    Row(
        "temperature",
        "temperature",
        chamber,
        "temperature",
        unseen={
            # At ±1 g and 0 g, a term in the cube of the input is the same as one of scale.
            "nonlinearity": "Nonlinearity in third order is taken as zero",
            # The steady part of these rises with time just as the chamber's temperature does.
            "warm_up": _STEADY_DRIFT,
            "temperature": _STEADY_DRIFT,
        },
    ),
]
