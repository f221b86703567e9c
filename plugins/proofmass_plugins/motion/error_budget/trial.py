"""One trial of the budget: a motion through each sensor error and the strapdown equations."""

from dataclasses import dataclass

import numpy as np

from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.error_budget.sensor import PERFECT, TERMS, Triad, mask
from proofmass_plugins.motion.simulation.motions import TrueMotion
from proofmass_plugins.motion.strapdown.mechanisation import (
    first_state,
    increments,
    navigate,
    update_edges,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293_inverse import inverse
from proofmass_plugins.toolkit.models.ieee1293_terms import basis

POINTS = 200  # times at which the error is kept
_UPDATE_RATE = 500.0


@dataclass(frozen=True)
class SimulatedImu:
    """The sensors and the Earth. ``warm_up`` is a drift of the force, and its error modes."""

    accelerometer: Triad
    gyroscope: Triad
    earth: Earth
    warm_up: tuple[Array, Array] | None = None


def _read(bases: list[Array], known: Array, unknown: Array, added: Array | float) -> list[Array]:
    """Give the readings as they come, and with the ``known`` errors compensated."""
    rows = PERFECT + known + unknown
    raw = np.column_stack([row @ terms for row, terms in zip(rows, bases, strict=True)]) + added
    return [raw, inverse(PERFECT + known, raw) if known.any() else raw]


def trial(motion: TrueMotion, imu: SimulatedImu, rng: np.random.Generator) -> dict[str, Array]:
    """Give the position error of each source, uncompensated and compensated, shape (2, POINTS).

    Each value is the largest error so far. The start is known exactly. A reading that compensation
    cannot invert makes the error NaN.
    """
    samples, sample_rate = len(motion.time), 1 / motion.time[1]
    rate, force = motion.sensed(imu.earth)
    edges = update_edges(samples, max(round(sample_rate / _UPDATE_RATE), 1))
    start = first_state(imu.earth, motion.attitude[0], motion.velocity[0])
    kept = np.linspace(0, motion.time[-1], POINTS + 1)[1:]

    def error(rate: Array, force: Array) -> Array:
        states = navigate(increments(motion.time, rate, force, edges), start, imu.earth)
        distance = np.linalg.norm(states[:, :3] - motion.position[edges], axis=1)
        return np.interp(kept, motion.time[edges], np.maximum.accumulate(distance))

    bases, gyro_bases = ([basis(part, axis) for axis in range(3)] for part in (force, rate))
    known, unknown = imu.accelerometer.errors, imu.accelerometer.residual_errors(rng)
    noise = imu.accelerometer.noise(rng, samples, sample_rate)
    forces = {"noise": [force + noise] * 2}
    for source, symbols in TERMS.items():
        forces[source] = _read(bases, known * mask(*symbols), unknown * mask(*symbols), 0.0)
    forces["accelerometer"] = _read(bases, known, unknown, noise)
    if imu.warm_up:
        drift, modes = imu.warm_up
        residual = np.tensordot(rng.standard_normal(len(modes)), modes, 1)
        forces["warm-up"] = [force + drift + residual, force + residual]
        raw, compensated = forces.pop("accelerometer")
        forces["accelerometer"] = [raw + drift + residual, compensated + residual]
    gyro = imu.gyroscope
    rates = _read(
        gyro_bases, gyro.errors, gyro.residual_errors(rng), gyro.noise(rng, samples, sample_rate)
    )
    found = {"perfect": [error(rate, force)] * 2}
    for source, (raw, compensated) in forces.items():
        first = error(rate, raw)
        found[source] = [first, first if compensated is raw else error(rate, compensated)]
    found["gyroscope"] = [error(read, force) for read in rates]
    found["all"] = list(map(error, rates, forces["accelerometer"]))
    return {source: np.array(pair) for source, pair in found.items()}
