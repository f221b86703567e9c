"""The ``compare`` step."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Axis,
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    Plot,
    Positive,
    Quantity,
    Series,
    Table,
    Unit,
    UsageError,
    step,
    units,
)
from proofmass_plugins.motion import tracks
from proofmass_plugins.motion.compare import fit, sources
from proofmass_plugins.motion.compare.fit import Trace
from proofmass_plugins.motion.tracks import K95
from proofmass_plugins.toolkit.sensors.picking import Picked, pick

Array = NDArray[np.float64]
_FEWEST = 8
_UNLIKE = 0.5  # the mismatch above which a fitted delay means little


@step(version=1)
def compare(
    data: Dataset,
    ctx: Context,
    *,
    result: InputFile | None = None,
    result_id: str | None = None,
    channels: list[str] | None = None,
    reference: list[str] | None = None,
    rate: Positive | None = None,
    unit: Unit | None = None,
    reference_unit: Unit | None = None,
    delay: float | None = None,
    max_delay: Positive | None = None,
    offset: Literal["mean", "start", "none"] = "mean",
    turn: bool = False,
) -> Estimate:
    """Align a result or a recording with a reference in time, and measure its errors.

    A reference of position or angle is differentiated to meet a velocity or an acceleration.

    Parameters
    ----------
    result
        The result.h5 to judge, or its folder. Without it, channels of the data are judged.
    result_id
        Which step of that result, if several have values against time.
    channels
        The channels or columns to judge. By default those in the reference's unit.
    reference
        The reference's channels, by name or position. By default its positions or angles.
    rate
        The sample rate in Hz, for files that do not say it.
    unit, reference_unit
        The unit of those channels, for files that do not say it.
    delay
        How much later the result's clock reads, in seconds. By default it is fitted.
    max_delay
        The greatest delay to look for, in seconds.
    offset
        Where the two are made to agree: on average, at the start, or nowhere.
    turn
        Also fit a turn about z, for a path whose heading is its own.
    """
    data = Dataset(Picked(r, ()).stated(None, None if r.rate else rate).recording for r in data)
    ours = sources.stored(result, result_id, ctx) if result else data
    try:
        named = (
            pick(data, channels, "channels", lambda c: True).keys
            if channels and not result
            else set()
        )
        theirs = sources.find_reference(data, reference, bool(result or named), named).stated(
            reference_unit
        )
        judged = sources.find_signal(ours, channels, theirs).stated(unit)
    except DataError:
        sources.refuse_result_as_data(ctx)
        raise
    signal, spread, truth = _traces(judged, theirs)
    if turn and len(judged.names) < 2:
        raise UsageError("a turn about z needs the channels x and y", "leave `turn` out")
    fitted = delay is None
    delay = _delay(signal, truth, turn, max_delay, ctx) if delay is None else delay
    time, values, wanted = fit.paired(signal, truth, delay)
    if len(time) < _FEWEST:
        raise DataError(
            "the result and the reference do not overlap in time",
            f"one runs from {signal.time[0]:.12g} to {signal.time[-1]:.12g} s, the other from "
            f"{truth.time[0]:.12g} to {truth.time[-1]:.12g} s",
            "leave `delay` and `max_delay` out to have the delay fitted",
        )
    if fit.mismatch(values, wanted, turn) > _UNLIKE:
        ctx.warn(
            "poor_match",
            "the result hardly resembles the reference, so a fitted delay means little; check the "
            "units, signs and order of the channels, and for a path try --set turn=true",
        )
    angle = fit.best_turn(values, wanted) if turn else 0.0
    values, u = fit.turned(values, angle), spread.at(time + delay)
    if turn:
        u[:, :2] = np.sqrt(
            u[:, :2] ** 2
            @ np.square([[np.cos(angle), np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        )
    span = {"mean": slice(None), "start": slice(len(time) // 100 + 1), "none": None}[offset]
    shift = (values - wanted)[span].mean(axis=0) if span else np.zeros(len(judged.names))
    delay_u = fit.delay_uncertainty(time, values, values - wanted) if fitted else 0.0
    derived = {
        "offset": Quantity(shift, judged.channels[0].unit, None, None, "taken off", judged.names),
        **({"turn": Quantity(np.degrees(angle), "deg", description="about z")} if turn else {}),
    }
    return _estimate(time, (values - shift, u, wanted), judged, (delay, delay_u), derived)


def _traces(judged: Picked, theirs: Picked) -> tuple[Trace, Trace, Trace]:
    """Give the signal, its uncertainty and the reference, all in the signal's unit."""
    first, other = judged.channels[0], theirs.channels[0]
    count = sources.derivatives(first, other)
    if count is None or len(judged.names) != len(theirs.names):
        raise DataError(
            f"{', '.join(judged.names)} in {first.unit or 'an unknown unit'} cannot be compared "
            f"with {', '.join(theirs.names)} in {other.unit or 'an unknown unit'}",
            "name as many `channels` as `reference` channels, and state `unit` or `reference_unit`",
        )
    time, values, u = judged.samples(first.unit)
    integral = units.multiply(first.unit, units.power("s", count)) if count else first.unit
    times, wanted, _ = theirs.samples(integral, judged.recording)
    if min(len(time), len(times)) < _FEWEST:
        raise DataError("there are too few samples to compare", f"each side needs {_FEWEST}")
    for _ in range(count):
        wanted = np.gradient(wanted, times, axis=0)
    return Trace(time, values), Trace(time, u), Trace(times, wanted)


def _delay(signal: Trace, truth: Trace, turn: bool, most: float | None, ctx: Context) -> float:
    delay, ambiguous = fit.find_delay(signal, truth, turn, most)
    if np.isnan(delay):
        raise DataError(
            "no delay brings the result onto the reference",
            "either nothing moves, or they do not overlap in time within `max_delay`",
            f"state the delay with {ctx.setting('delay')}",
        )
    if ambiguous:
        ctx.warn(
            "delay_ambiguous",
            f"the motion repeats, so several delays fit and the shortest is taken; state it with "
            f"{ctx.setting('delay')}",
        )
    return delay


def _estimate(
    time: Array,
    aligned: tuple[Array, Array, Array],
    judged: Picked,
    delay: tuple[float, float],
    derived: dict[str, Quantity],
) -> Estimate:
    (values, u, wanted), names, unit = aligned, judged.names, judged.channels[0].unit
    errors = values - wanted
    sizes = np.linalg.norm(errors, axis=1)
    peaks = [fit.peak_heights(time, *pair) for pair in zip(values.T, wanted.T, strict=True)]
    rows = np.vstack(peaks)
    misses = rows[:, 2] - rows[:, 1]
    figures = {
        "rms": (np.sqrt(np.mean(sizes**2)), "of the error, over all channels together"),
        "maximum": (sizes.max(), "the largest error"),
        **(
            {"peak_height": (np.sqrt(np.mean(misses**2)), "rms error of the peaks' heights")}
            if len(rows)
            else {}
        ),
    }
    columns = {"time": Quantity(time, "s")}
    for at, name in enumerate(names):
        columns[f"{name}_result"] = Quantity(
            values[:, at], unit, u[:, at] if np.isfinite(u).all() else None
        )
        columns[f"{name}_reference"] = Quantity(wanted[:, at], unit)
        columns[f"{name}_error"] = Quantity(errors[:, at], unit)
    each = {
        "mean": errors.mean(axis=0),
        "rms": np.sqrt(np.mean(errors**2, axis=0)),
        "maximum": np.abs(errors).max(axis=0),
    }
    heights = {"reference": rows[:, 1], "result": rows[:, 2], "error": misses}
    tables = {
        "errors": Table(
            {"channel": names, **{k: Quantity(v, unit) for k, v in each.items()}}, "Errors"
        ),
        "peaks": Table(
            {
                "channel": np.repeat(names, [len(found) for found in peaks]),
                "peak_time": Quantity(rows[:, 0], "s"),
                **{key: Quantity(column, unit) for key, column in heights.items()},
            },
            "Peak heights",
        ),
        "aligned": Table(columns, "Aligned samples"),
    }
    diagnostics = {"samples": len(time), "overlap": Quantity(np.ptp(time), "s")}
    if np.isfinite(u).all():
        diagnostics["within_band"] = Quantity(100 * np.mean(np.abs(errors) <= K95 * u), "%")
    return Estimate(
        {"delay": Quantity(delay[0], "s", description="of the result's clock")},
        np.array([[delay[1] ** 2]]),
        derived={
            **{k: Quantity(v, unit, description=d) for k, (v, d) in figures.items()},
            **derived,
        },
        diagnostics=diagnostics,
        tables={name: table for name, table in tables.items() if len(table)},
        plots=_plots(tables["aligned"], names, unit),
        title="Comparison with the reference",
        verdict=f"With a delay of {delay[0]:.6g} s, the error over {np.ptp(time):.3g} s is "
        f"{figures['rms'][0]:.3g} {unit or ''} rms and {sizes.max():.3g} {unit or ''} at most. It "
        f"includes the reference's own error.",
    )


def _plots(table: Table, names: list[str], unit: str | None) -> list[Plot]:
    time = table["time"].value
    plots = [
        tracks.time_plot(
            f"{name} and its reference",
            Axis(name, unit),
            [
                Series(time, table[f"{name}_result"].value, "result"),
                Series(time, table[f"{name}_reference"].value, "reference", "dashed"),
            ],
            "Both on the reference's clock, with the offset taken off.",
        )
        for name in names
    ]
    series = []
    for name in names:
        series.append(Series(time, table[f"{name}_error"].value, name))
        if (u := table[f"{name}_result"].u) is not None:
            series.append(Series(time, 0 * time, name, "band", low=-K95 * u, high=K95 * u))
    caption = "The result less the reference, with the result's 95 % band if it has one."
    return [*plots, tracks.time_plot("Error", Axis("error", unit), series, caption)]
