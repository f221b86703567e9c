"""A plan's verdict, and the table and plot of what to add."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from proofmass import (
    Axis,
    Context,
    Estimate,
    Plot,
    Quantity,
    Series,
    Table,
)
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.planning.fit import Forecast
from proofmass_plugins.calibration.turntable.mountings import (
    Mounting,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import in_unit
from proofmass_plugins.toolkit.poses.directions import name_direction

_SHOWN = 12


def rank_additions(
    forecast: Callable[[Sequence[Mounting]], Forecast],
    planned: list[Mounting],
    choices: list[Mounting],
    input_size: float,
    word: str,
    assumed: str,
    ctx: Context,
) -> Estimate:
    """Forecast the plan, and rank the choices of one more ``word``: "pose" or "mounting"."""
    now = forecast(planned)
    trials = [(choice, forecast([*planned, choice])) for choice in choices]
    # Rounded, so that choices which are equally good keep their order on every machine.
    trials.sort(
        key=lambda t: (-t[1].determined, float(f"{np.nan_to_num(t[1].error(input_size)):.6g}"))
    )
    names = [
        str(choice) if word == "mounting" else name_direction(np.array(choice.up))
        for choice, _ in trials
    ]
    unit, best = now.calibration.settings["output_unit"], trials[0][1]
    errors = np.array([after.error(input_size) for _, after in trials])
    counted = f"{len(planned)} {word}s" if len(planned) > 1 else f"1 {word}"
    verdict = _verdict(now, best, input_size, counted, names[0])
    if now.determined < now.parameters:
        ctx.warn("undetermined", f"{verdict[0].lower()}{verdict[1:-1]}")
    columns: dict[str, Any] = {word: names, "determined": [after.determined for _, after in trials]}
    columns["calibrated_u"] = Quantity(errors, unit)
    return replace(
        now.calibration,
        model=None,
        headline=_headline(now),
        title="Planned calibration",
        verdict=f"{verdict} This is a forecast for {assumed}. {_advice(planned, word)}",
        diagnostics={
            "determined": now.determined,
            "parameters": now.parameters,
            "calibrated_u": Quantity(now.error(input_size), unit),
            "best_addition": names[0],
        },
        tables={"additions": Table(columns, f"With one more {word}, best first")},
        plots=[_plot(names, errors, now.error(input_size), word, unit)]
        if np.isfinite(errors[0])
        else [],
    )


def _headline(now: Forecast) -> dict[str, Quantity]:
    """Give the largest expanded uncertainties. The values are those of a perfect sensor."""
    headline = {
        "parameters determined": Quantity(now.determined, "1", description=f"of {now.parameters}")
    }
    for label, figure in now.calibration.headline.items():
        if figure.u is not None and np.isfinite(figure.u).all():
            half = Quantity(coverage_factor() * figure.u.max(), figure.unit)
            headline[f"{label} to within"] = in_unit(half, "%", about="95 %, at worst")
    return headline


def _advice(planned: Sequence[Mounting], word: str) -> str:
    """Advise a return to the start, which the forecast cannot credit as it knows of no drift."""
    why = "drift can pass for an error of scale or alignment, and only a repeat tells them apart"
    if len(planned) > 1 and planned[-1] == planned[0]:
        return f"Keep the return to the first {word} at the end: {why}."
    return f"Return to the first {word} at the end: {why}."


def _verdict(now: Forecast, best: Forecast, input_size: float, planned: str, addition: str) -> str:
    if now.determined < now.parameters:
        return (
            f"{planned} would determine only {now.determined} of {now.parameters} parameters; "
            f"adding `{addition}` makes that {best.determined}."
        )
    half = coverage_factor() * np.sqrt(np.diag(now.calibration.covariance))
    across, unit = np.degrees(half[[1, 2, 3, 5, 6, 7]].max()), now.calibration["offset"].unit
    change = 1 - best.error(input_size) / now.error(input_size)
    return (
        f"{planned} would give scale factors to ±{100 * half[:9:4].max():.2g} %, misalignments to "
        f"±{across:.2g}° and offsets to ±{half[9:].max():.2g} {unit} (95 %). Adding `{addition}` "
        f"helps most: it lowers the uncertainty of a calibrated reading by {change:.0%}."
    )


def _plot(names: list[str], errors: Array, now: float, word: str, unit: str) -> Plot:
    shown = min(_SHOWN, int(np.isfinite(errors).sum()))
    series = [Series(names[:shown], errors[:shown], f"with that {word}", "bars")]
    if np.isfinite(now):
        series.append(Series(names[:shown], np.full(shown, now), "as planned", "dashed"))
    return Plot(
        f"The best {word}s to add",
        Axis(f"added {word}"),
        Axis("uncertainty of a calibrated reading", unit),
        series,
        "Lower is better. The uncertainty is the rms over all directions of the largest input.",
    )
