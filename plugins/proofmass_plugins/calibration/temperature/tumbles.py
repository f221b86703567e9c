"""A sensor's coefficients at several temperatures, from a tumble at each.

Drift has two parts. One recurs within each tumble, as the sensor settles after a change of
temperature, and biases every tumble alike: it is found here. The other parts one tumble from the
next, and is found where the curve is fitted through them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Table
from proofmass.fitting import GeneralisedFit, coverage_factor, generalised_least_squares
from proofmass_plugins.calibration.temperature.history import SAME_TEMPERATURE, CalibrationSeries
from proofmass_plugins.calibration.tumble.fit import (
    LINEAR,
    Element,
    columns,
    elements_for,
    linear_response,
)
from proofmass_plugins.calibration.tumble.geometry import Tumble
from proofmass_plugins.calibration.tumble.poses import TEMPERATURE_CHANGE
from proofmass_plugins.calibration.tumble.uncertainty import WeightedFit, solve_weighted
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest

Indices = NDArray[np.intp]
# Residuals averaged by position recur if their mean square is this many times that of noise.
_RECURRING_RATIO = 15.0
_WIDEST_TUMBLE = 5.0  # kelvin: a group that spans more is part of a ramp, not one tumble
_FEWEST_POSITIONS = 3  # of a tumble that gives offset, scale and misalignment
# A Bayes factor. The least drift that is weighed would outweigh the noise of all tumbles together,
# so it counts only where the data favour it.
_FAVOURED = 3.0


def from_tumbles(
    tumble: Tumble, poses: Table, angle_u: float | None, ctx: Context
) -> CalibrationSeries:
    """Fit offset, scale and misalignment at each temperature, with errors pooled over all."""
    measured, elements = poses["temperature"].value, elements_for(tumble, LINEAR)
    groups, design = _visits(tumble, _groups(tumble, measured)), columns(tumble, elements)
    member = groups[:, None] == np.arange(groups.max() + 1)
    means = member / member.sum(axis=0)
    temperatures, history = measured @ means, tumble.history
    # Bring each reading to its tumble's mean temperature, by a first fit to all of them.
    slopes = _slopes(design, tumble.reading, measured)
    readings = tumble.reading - slopes * (measured - temperatures[groups])[:, None]
    rises = np.reshape(poses.metadata.get(TEMPERATURE_CHANGE, 0.0), (-1, 1))
    within = replace(_overlaid(history, member), change=history.change - slopes * rises)
    blocks = np.einsum("ng,ndp->ndgp", member, design).reshape(*readings.shape, -1)
    pooled = _pooled(tumble, blocks, readings, angle_u, within)
    fit = generalised_least_squares(blocks, readings, pooled.errors)
    kept = _determined(fit, elements, temperatures)
    rows = np.tile(kept, len(temperatures))
    gain = fit.gain.reshape(len(temperatures), len(elements), *readings.shape).mean(axis=0)
    common = _common_variance(tumble, fit.residuals, elements) + _stuck_variance(tumble, gain)
    common += _settling_variance(pooled, gain)
    _warn_of_settling(pooled.test, tumble.unit, ctx)
    covariance = fit.covariance(pooled.errors) * (pooled.test.basis != "unknown")
    least = np.diag(fit.covariance(pooled.stated))[rows].reshape(len(temperatures), -1)
    switches = np.count_nonzero(np.diff(groups[np.argsort(history.start)]))
    between = History.in_order(len(temperatures), 1)
    return CalibrationSeries(
        temperatures,
        [element for element, keep in zip(elements, kept, strict=True) if keep],
        fit.values[rows].reshape(len(temperatures), -1),
        covariance[np.ix_(rows, rows)],
        pooled.test.dof,
        model_settings(tumble.channels, tumble.unit, "m/s^2", tumble.reading),
        least=None if pooled.test.basis == "stated" else least,
        common=common[kept],
        history=replace(between, start=history.start @ means, stop=history.stop @ means),
        interleaved=bool(switches >= len(temperatures)),
    )


def _slopes(design: Array, readings: Array, temperatures: Array) -> Array:
    """Give each reading's derivative by the temperature, shape (n, d)."""
    sloped = design * (temperatures - temperatures.mean())[:, None, None]
    fit = generalised_least_squares(np.concatenate([design, sloped], axis=2), readings)
    return design @ fit.values[design.shape[2] :]


def _overlaid(history: History, member: NDArray[np.bool_]) -> History:
    """Count each reading's time from the start of its own tumble."""
    began = member @ np.where(member, history.start[:, None], np.inf).min(axis=0)
    return replace(history, start=history.start - began, stop=history.stop - began)


def _pooled(
    tumble: Tumble, blocks: Array, readings: Array, angle_u: float | None, within: History
) -> WeightedFit:
    """Find the readings' errors, apart from any that a position has at every temperature."""
    position, counts = _positions(tumble)
    repeated = position[:, None] == np.flatnonzero(counts > 1)
    own = np.einsum("nk,de->ndke", repeated, np.eye(readings.shape[1]))
    design = np.concatenate([blocks, own.reshape(*readings.shape, -1)], axis=2)
    by_angle = tumble.force_by_angle @ linear_response(tumble).T
    return solve_weighted(design, readings, tumble.u, by_angle, angle_u, within)


def _determined(
    fit: GeneralisedFit, elements: Sequence[Element], temperatures: Array
) -> NDArray[np.bool_]:
    """Tell which elements every tumble gives, and refuse a tumble without offset and scale."""
    known = fit.determined.reshape(len(temperatures), -1)
    needed = [symbol in ("O", "K") for _, symbol in elements]
    if lost := [f"{t:.4g}" for t in temperatures[~known[:, needed].all(axis=1)]]:
        raise DataError(
            f"the angles at {', '.join(lost)} °C do not give both offset and scale",
            "measure 0°, 90°, 180° and 270° at each temperature",
        )
    unknown = {symbol for at, (_, symbol) in enumerate(elements) if not known[:, at].all()}
    return np.array([symbol not in unknown for _, symbol in elements])


def _settling_variance(pooled: WeightedFit, gain: Array) -> Array:
    """Give the variance that drift within every tumble adds to each element's mean."""
    test = pooled.test
    if test.drift is None or test.drift.odds < _FAVOURED:
        return np.zeros(len(gain))
    by_kind = np.diagonal(test.drift_by_kind(gain), axis1=1, axis2=2)
    slopes = np.vstack([np.zeros((len(pooled.shapes), len(gain))), by_kind])
    noise = np.einsum("pnd,nde,pne->p", gain, pooled.errors, gain)
    return np.maximum((test.half_widths(noise, slopes) / coverage_factor()) ** 2 - noise, 0)


def _warn_of_settling(test: ScatterTest, unit: str | None, ctx: Context) -> None:
    if test.drift and test.drift.seen:
        ctx.warn(
            "drift",
            f"the readings drift by {test.drift.rms:.2g} {unit or 'raw units'} rms within a "
            "tumble, so the intervals were widened; let the sensor settle longer at each "
            "temperature, and end each tumble with its first angle",
        )


def _stuck_variance(tumble: Tumble, gain: Array) -> Array:
    """Give the variance from readings that stay on one code, and so keep one rounding error."""
    position, counts = _positions(tumble)
    variance = np.zeros(len(gain))
    for rows in position == np.flatnonzero(counts > 1)[:, None]:
        u = tumble.u[rows].mean(axis=0)
        stuck = np.ptp(tumble.reading[rows], axis=0) < u
        variance += np.sum((gain[:, rows].sum(axis=1) * u * stuck) ** 2, axis=1)
    return variance


def _positions(tumble: Tumble) -> tuple[Indices, Indices]:
    """Number the different positions, and count how often each was taken."""
    pairs = zip(tumble.about, tumble.angle_deg, strict=True)
    keys = [f"{name} {round(angle) % 360}" for name, angle in pairs]
    return np.unique(keys, return_inverse=True, return_counts=True)[1:]


def _common_variance(tumble: Tumble, residuals: Array, elements: Sequence[Element]) -> Array:
    """Give the variance that residuals which recur at every temperature imply for each element.

    They come from angles that were set once for all temperatures, or from nonlinearity. Neither
    averages out, and to first order neither touches the scale factor.
    """
    position, counts = _positions(tumble)
    means = np.array([np.bincount(position, column) / counts for column in residuals.T]).T
    squares, noise = np.mean(means**2), np.mean((residuals - means[position]) ** 2) / counts.min()
    shares = {"O": 1.0, "K": 0.0}
    cross_axis = 8 / np.sum(tumble.force[0] ** 2)
    variance = squares if squares > _RECURRING_RATIO * noise else 0.0
    return variance * np.array([shares.get(symbol, cross_axis) for _, symbol in elements])


def _groups(tumble: Tumble, measured: Array) -> Indices:
    """Number each position's tumble: by plateau of temperature or, on a ramp, by rank."""
    order, groups = np.argsort(measured, kind="stable"), np.zeros(len(measured), np.intp)
    groups[order] = np.r_[0, np.cumsum(np.diff(measured[order]) > SAME_TEMPERATURE)]
    position, counts = _positions(tumble)
    narrow = all(np.ptp(measured[groups == group]) < _WIDEST_TUMBLE for group in set(groups))
    if np.ptp(counts) or (narrow and groups.max() and np.bincount(groups).min() >= len(counts)):
        return groups
    for at in range(len(counts)):
        groups[order[position[order] == at]] = np.arange(counts[at])
    return groups


def _visits(tumble: Tumble, groups: Indices) -> Indices:
    """Part the tumbles of a temperature that was returned to, if each of them is whole."""
    order, position = np.argsort(tumble.history.start, kind="stable"), _positions(tumble)[0]
    visits = np.zeros_like(groups)
    visits[order] = np.r_[0, np.cumsum(np.diff(groups[order]) != 0)]
    whole = all(len(set(position[visits == visit])) >= _FEWEST_POSITIONS for visit in set(visits))
    if not whole:
        return groups
    return np.unique(groups * len(groups) + visits, return_inverse=True)[1]
