"""What a certificate states of a response: the sensitivity, the deviation from it, and bands."""

from dataclasses import dataclass

import numpy as np

from proofmass import Quantity
from proofmass.fitting import coverage_factor
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration.frequency_response.points import Points

_PREFERRED_HZ = (160.0, 100.0, 80.0)  # the usual reference frequencies of accelerometers
_SAME = 0.01  # a point this near a frequency is taken as at it
_CLEARLY = 2.0  # standard uncertainties by which a point must be outside a band to end it


@dataclass(frozen=True)
class Response:
    """The points, and the uncertainty that they share: relative in magnitude, radians in phase."""

    points: Points
    common: Array
    unit: str | None

    @property
    def factors(self) -> Array:
        """The coverage factor of each point's own uncertainty."""
        return np.array(
            [coverage_factor(min(round(dof), 1000)) for dof in self.points.dof.clip(max=1e3)]
        )

    def covers(self, hz: float) -> bool:
        """Say whether a frequency lies within the measured ones."""
        low, high = self.points.frequency[[0, -1]]
        return bool(low * (1 - _SAME) <= hz <= high * (1 + _SAME))

    @property
    def usual_reference_hz(self) -> float:
        """A preferred frequency, or else the measured one nearest the middle."""
        logs = np.log(self.points.frequency)
        middle = self.points.frequency[np.abs(logs - (logs[0] + logs[-1]) / 2).argmin()]
        nearest = min(self.points.frequency, key=lambda hz: abs(np.log(hz / _PREFERRED_HZ[0])))
        otherwise = middle if np.ptp(logs) < np.log(2) else nearest
        return next((hz for hz in _PREFERRED_HZ if self.covers(hz)), float(f"{otherwise:.4g}"))


@dataclass(frozen=True)
class Level:
    """The magnitude at one frequency, as its logarithm, from points with these ``weights``.

    ``own_u`` holds their uncertainty and that of interpolating, and ``common_u`` the shared one.
    """

    hz: float
    log: float
    own_u: float
    common_u: float
    factor: float
    weights: Array


def level_at(response: Response, hz: float) -> Level:
    """Average the points at a frequency, or interpolate between its neighbours."""
    points, weights = response.points, np.zeros(len(response.points.frequency))
    places, place = np.log(points.frequency), np.log(hz)
    logs, bend = np.log(np.abs(points.response)), 0.0
    if (near := np.abs(places - place) <= 1.001 * _SAME).any():
        weights[near] = 1 / near.sum()
    else:
        above = int(np.searchsorted(places, place).clip(1, len(places) - 1))
        share = (place - places[above - 1]) / (places[above] - places[above - 1])
        weights[above - 1 : above + 1] = 1 - share, share
        around = np.unique(places, return_index=True)[1]
        around = around[np.argsort(np.abs(places[around] - place))[:4]]
        curve = np.polyfit(places[around] - place, logs[around], min(len(around) - 1, 2))
        bend = curve[-1] - weights @ logs
    own_u = np.sqrt(np.sum((weights * points.magnitude_u)[weights > 0] ** 2) + bend**2)
    common_u, factor = weights @ response.common[0], weights @ response.factors
    return Level(hz, float(weights @ logs), float(own_u), float(common_u), float(factor), weights)


def deviation(response: Response, level: Level) -> tuple[Array, Array]:
    """Give the log of each magnitude over the level, and its uncertainty.

    What the common uncertainty has beyond that at the level is taken as independent of it.
    """
    points = response.points
    variance = points.magnitude_u**2 * (1 - 2 * level.weights) + level.own_u**2
    variance += np.abs(response.common[0] ** 2 - level.common_u**2)
    return np.log(np.abs(points.response)) - level.log, np.sqrt(np.maximum(variance, 0))


def band(response: Response, level: Level, low: float, high: float, about: str) -> Quantity:
    """Give the frequencies between which the magnitude stays within two ratios of the level.

    An end that the measurement does not reach is NaN, with the last frequency as its bound.
    """
    logs, u = deviation(response, level)
    frequency, ends = response.points.frequency, []
    for side in (np.flatnonzero(frequency < level.hz)[::-1], np.flatnonzero(frequency > level.hz)):
        hz, seen, seen_u = np.r_[level.hz, frequency[side]], np.r_[0, logs[side]], np.r_[0, u[side]]
        ends.append(_crossing(hz, seen, seen_u, np.log([low, high])))
    (lower, lower_u, first), (upper, upper_u, last) = ends
    values, half = np.array([lower, upper]), coverage_factor() * np.array([lower_u, upper_u])
    bounds = np.where(
        np.isnan(values), [[0, last], [first, np.inf]], [values - half, values + half]
    )
    return Quantity(values, "Hz", [lower_u, upper_u], tuple(bounds), about, ["from", "to"])


def _crossing(hz: Array, logs: Array, u: Array, limits: Array) -> tuple[float, float, float]:
    """Going away from the level, give where a limit is passed, its u, and the last frequency."""
    beyond = np.maximum(limits[0] - logs, logs - limits[1])
    clear = np.flatnonzero(beyond > _CLEARLY * np.nan_to_num(u))
    if not len(clear):
        return np.nan, np.nan, float(hz[np.flatnonzero(beyond <= 0)[-1]])
    inside = int(np.flatnonzero(beyond[: clear[0]] <= 0)[-1])
    limit = limits[int(logs[clear[0]] > 0)]
    pair = [inside, inside + 1]
    share = np.clip((limit - logs[inside]) / np.diff(logs[pair])[0], 0, 1)
    found, gap = hz[inside] + share * np.diff(hz[pair])[0], abs(np.diff(hz[pair])[0])
    # Noise may put it anywhere between the last point clearly inside and the first clearly outside.
    surely = int(np.flatnonzero(beyond[: clear[0]] <= -_CLEARLY * np.nan_to_num(u[: clear[0]]))[-1])
    slope = abs((logs[clear[0]] - logs[surely]) / (hz[clear[0]] - hz[surely]))
    # Between two points the curve is unknown, which matters least near either.
    return float(found), float(np.hypot(u[inside + 1] / slope, gap * share * (1 - share) / 2)), 0.0
