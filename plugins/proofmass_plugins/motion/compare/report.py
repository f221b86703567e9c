"""A comparison as an estimate: the errors, the peaks' heights and the figures."""

from dataclasses import dataclass

import numpy as np

from proofmass import Axis, Estimate, Plot, Quantity, Series, Table
from proofmass.fitting import coverage_factor
from proofmass_plugins.motion import tracks
from proofmass_plugins.motion.compare import fit
from proofmass_plugins.motion.counting import Counting
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import with_headline
from proofmass_plugins.toolkit.sensors.picking import Picked

_HEADLINE = {
    "rms error": ("rms", "mm"),
    "largest error": ("maximum", "mm"),
    "error of the peak heights": ("peak_height", "mm"),
    "delay": ("delay",),
}


@dataclass(frozen=True)
class Timing:
    """The delay and its standard uncertainty in seconds, and the skew that was removed."""

    delay: float
    delay_u: float
    skew: float


def estimate(
    time: Array,
    aligned: tuple[Array, Array, Array],
    compared: Picked,
    timing: Timing,
    derived: dict[str, Quantity],
    counting: Counting,
) -> Estimate:
    """Label the ``aligned`` values, their uncertainty and the reference, and the delay."""
    (values, u, reference), names, unit = aligned, compared.names, compared.channels[0].unit
    errors = values - reference
    sizes = np.linalg.norm(errors, axis=1)
    peaks = [fit.peak_heights(time, *pair) for pair in zip(values.T, reference.T, strict=True)]
    rows = np.vstack(peaks)
    height_errors = rows[:, 2] - rows[:, 1]
    figures = {
        "rms": (np.sqrt(np.mean(sizes**2)), "of the error, over all channels together"),
        "maximum": (sizes.max(), "the largest error"),
    }
    if len(rows):
        rms = np.sqrt(np.mean(height_errors**2))
        figures["peak_height"] = (rms, "rms error of the peaks' heights")
    columns = {"time": Quantity(time, "s")}
    for at, name in enumerate(names):
        columns[f"{name}_result"] = Quantity(
            values[:, at], unit, u[:, at] if np.isfinite(u).all() else None
        )
        columns[f"{name}_reference"] = Quantity(reference[:, at], unit)
        columns[f"{name}_error"] = Quantity(errors[:, at], unit)
    each = {
        "mean": errors.mean(axis=0),
        "rms": np.sqrt(np.mean(errors**2, axis=0)),
        "maximum": np.abs(errors).max(axis=0),
    }
    heights = {"reference": rows[:, 1], "result": rows[:, 2], "error": height_errors}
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
        **counting.tables(time, errors, unit),
        "aligned": Table(columns, "Aligned samples"),
    }
    diagnostics = {"samples": len(time), "overlap": Quantity(np.ptp(time), "s")}
    if np.isfinite(u).all():
        diagnostics["within_band"] = Quantity(
            100 * np.mean(np.abs(errors) <= coverage_factor() * u), "%"
        )
    skew = f" and a skew of {1e6 * timing.skew:.0f} ppm" if timing.skew else ""
    estimate = Estimate(
        {"delay": Quantity(timing.delay, "s", description="of the result's clock")},
        np.array([[timing.delay_u**2]]),
        derived={
            **{k: Quantity(v, unit, description=d) for k, (v, d) in figures.items()},
            **derived,
        },
        diagnostics=diagnostics,
        tables={name: table for name, table in tables.items() if len(table)},
        plots=_plots(tables["aligned"], names, unit, counting.shading()),
        title="Comparison with the reference",
        verdict=f"With a delay of {timing.delay:.6g} s{skew}, the error over "
        f"{np.ptp(time):.3g} s is "
        f"{figures['rms'][0]:.3g} {unit or ''} rms and {sizes.max():.3g} {unit or ''} at most. It "
        f"includes the reference's own error, and the delay any lag of the result's own.",
    )
    return with_headline(estimate, _HEADLINE)


def _plots(table: Table, names: list[str], unit: str | None, sections: list[Series]) -> list[Plot]:
    time = table["time"].value
    plots = [
        tracks.time_plot(
            f"{name} and its reference",
            Axis(name, unit),
            [
                Series(time, table[f"{name}_result"].value, "result"),
                Series(time, table[f"{name}_reference"].value, "reference", "dashed"),
                *sections,
            ],
            "Both on the reference's clock, with the offset subtracted.",
        )
        for name in names
    ]
    series = [*sections]
    for name in names:
        series.append(Series(time, table[f"{name}_error"].value, name))
        if (u := table[f"{name}_result"].u) is not None:
            series.append(
                Series(
                    time,
                    0 * time,
                    name,
                    "band",
                    low=-coverage_factor() * u,
                    high=coverage_factor() * u,
                )
            )
    caption = "The result minus the reference, with the result's 95 % band if it has one."
    return [*plots, tracks.time_plot("Error", Axis("error", unit), series, caption)]
