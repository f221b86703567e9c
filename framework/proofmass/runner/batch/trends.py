"""Each sensor's parameters against date, and the changes that their uncertainty cannot explain."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from statistics import NormalDist

import numpy as np

from proofmass.arrays import Array
from proofmass.data.plot import Axis, Plot, Series
from proofmass.fitting.distributions import coverage_factor
from proofmass.results.provenance_changes import briefly
from proofmass.runner.batch.rows import Column, Row

FALSE_ALARM_RATE = 0.01  # the probability that a stable sensor's result is flagged at all
_MOST_SERIES = 3


@dataclass(frozen=True)
class Change:
    """A parameter that moved between the results at two positions in a trend."""

    column: int
    before: int
    after: int
    in_u: float


@dataclass
class Trend:
    """One sensor's results by date. ``numbers`` has the shape (results, columns, 4)."""

    serial: str
    datasets: list[str]
    dates: list[datetime]
    columns: list[Column]
    numbers: Array
    simulated: bool
    changes: list[Change] = field(default_factory=list)


def parse_date(text: str) -> datetime | None:
    """Read an ISO 8601 date, in UTC if it has a time zone."""
    try:
        date = datetime.fromisoformat(text.strip())
        return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
    except (ValueError, OverflowError):
        return None


def find_trends(rows: list[Row], warn: Callable[[str], None]) -> list[Trend]:
    """Give the trend of each sensor with two or more dated results, and flag those rows."""
    sensors: dict[str, list[tuple[datetime, Row]]] = {}
    unread = []
    for row in rows:
        if row.has_result and row.about.get("serial") and row.about.get("date"):
            if date := parse_date(row.about["date"]):
                sensors.setdefault(row.about["serial"], []).append((date, row))
            else:
                unread.append(f"{row.dataset} ({row.about['date']})")
    if unread:
        warn(f"left out of the trends, since the date is not YYYY-MM-DD: {briefly(unread)}")
    trends = [_trend(serial, dated) for serial, dated in sorted(sensors.items()) if len(dated) > 1]
    return [trend for trend in trends if trend.columns]


def _trend(serial: str, dated: list[tuple[datetime, Row]]) -> Trend:
    dates, rows = zip(*sorted(dated, key=lambda pair: (pair[0], pair[1].dataset)), strict=True)
    layouts = dict.fromkeys(row.columns for row in rows)
    columns = list(dict.fromkeys(c for layout in layouts for c in layout if not c.derived))
    numbers = np.full((len(rows), len(columns), 4), np.nan)
    for place, row in enumerate(rows):
        own = {column: at for at, column in enumerate(row.columns)}
        known = [at for at, column in enumerate(columns) if column in own]
        numbers[place, known] = row.numbers[[own[columns[at]] for at in known]]
    simulated = any(row.about.get("simulated") for row in rows)
    trend = Trend(serial, [row.dataset for row in rows], list(dates), columns, numbers, simulated)
    trend.changes = find_changes(numbers)
    for change in trend.changes:
        rows[change.after].changed.append(columns[change.column].name)
    return trend


def find_changes(numbers: Array) -> list[Change]:
    """Find the jumps and drifts in ``numbers``, of shape (results, columns, 4).

    Each value is compared with the one before, and with the first since the last change. The limit
    has a Bonferroni correction for the number of comparisons.
    """
    value, u, low, high = np.moveaxis(numbers, -1, 0)
    # An interval on few degrees of freedom is wider than a normal one.
    effective_u = np.fmax(u, (high - low) / (2 * coverage_factor()))
    judged = np.isfinite(value) & (effective_u > 0)
    comparisons = 2 * max(int((judged.sum(axis=0) > 1).sum()), 1)
    limit = NormalDist().inv_cdf(1 - FALSE_ALARM_RATE / comparisons / 2)
    changes = []
    for column in range(numbers.shape[1]):
        x, s, standard = (part[:, column].tolist() for part in (value, effective_u, u))
        places = np.flatnonzero(judged[:, column]).tolist()
        first = places[0] if places else 0
        for last, now in zip(places, places[1:], strict=False):  # noqa: RUF007
            for then in (last, first):
                if abs(x[now] - x[then]) > limit * (s[now] ** 2 + s[then] ** 2) ** 0.5:
                    combined = (standard[now] ** 2 + standard[then] ** 2) ** 0.5 or np.nan
                    changes.append(Change(column, then, now, (x[now] - x[then]) / combined))
                    first = now
                    break
    return sorted(changes, key=lambda change: (change.after, change.column))


def _groups(trend: Trend) -> Iterator[list[int]]:
    """Put the elements of one parameter together, a few to a plot."""
    groups: dict[tuple[str, str, str | None], list[int]] = {}
    for at, column in enumerate(trend.columns):
        if np.isfinite(trend.numbers[:, at, 0]).any():
            groups.setdefault((column.step, column.quantity, column.unit), []).append(at)
    for group in groups.values():
        yield from (group[at : at + _MOST_SERIES] for at in range(0, len(group), _MOST_SERIES))


def count_plots(trend: Trend) -> int:
    """Say how many plots `trend_plots` gives."""
    return sum(1 for _ in _groups(trend))


def trend_plots(trend: Trend) -> list[Plot]:
    """Plot every parameter against date."""
    days = np.array([(date - trend.dates[0]).total_seconds() / 86400 for date in trend.dates])
    if days[-1] > 2 * 365:
        years = [date.year + (date.timetuple().tm_yday - 1) / 366 for date in trend.dates]
        return [_plot(trend, group, np.array(years), Axis("year")) for group in _groups(trend)]
    axis = Axis(f"days since {trend.dates[0]:%Y-%m-%d}")
    return [_plot(trend, group, days, axis) for group in _groups(trend)]


def _plot(trend: Trend, group: list[int], x: Array, axis: Axis) -> Plot:
    relative = len(group) > 1
    series, flagged = [], []
    for order, at in enumerate(group):
        value, _, low, high = trend.numbers[:, at].T
        origin = np.nanmedian(value) if relative else 0.0
        value, low, high = value - origin, low - origin, high - origin
        beside = x + 0.006 * np.ptp(x) * (order - (len(group) - 1) / 2)
        label = trend.columns[at].element
        series.append(Series(beside, value, label, "points", low=low, high=high))
        flagged += [(beside[c.after], value[c.after]) for c in trend.changes if c.column == at]
    if flagged:
        places, half = np.unique([place for place, _ in flagged]), 0.003 * (np.ptp(x) or 1)
        series.append(Series(places - half, places + half, "changed", "spans"))
    column = trend.columns[group[0]]
    return Plot(
        f"Sensor {trend.serial}: {column.step}.{column.quantity}",
        axis,
        Axis(f"{column.quantity} minus its median" if relative else column.element, column.unit),
        series,
        "Bars are 95 % intervals. Shading marks a change that they cannot explain.",
    )
