"""A displacement as an estimate, with its table and figures."""

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Estimate, Plot, Quantity, Series, Table
from proofmass.fitting import coverage_factor
from proofmass_plugins.motion import inputs, tracks
from proofmass_plugins.motion.displacement.fit import Track
from proofmass_plugins.motion.numbered_rests import Rests
from proofmass_plugins.motion.tracks import length
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import with_headline
from proofmass_plugins.toolkit.paged import pages

_HEADLINE = {"peak": ("peak", "mm"), "end position": ("end_position", "mm")}


def estimate(
    time: Array,
    sensor: inputs.Readings,
    names: list[str],
    rests: Rests,
    found: dict[str, Track],
    chosen: str,
    diagnostics: dict,
) -> Estimate:
    """Label the track of the ``chosen`` method, with the other method's beside it."""
    track = found[chosen]
    position, u = track.value[:, 0], track.u[:, 0]
    columns = {
        "time": Quantity(time, "s"),
        **tracks.columns(names, position, "m", u),
        **tracks.columns([f"v{name}" for name in names], track.value[:, 1], "m/s", track.u[:, 1]),
    }
    for method, other in found.items():
        if method != chosen:
            beside = [f"{name}_{method}" for name in names]
            columns |= tracks.columns(beside, other.value[:, 0], "m", other.u[:, 0])
    table = Table(columns, "Path")
    known = np.concatenate([np.isfinite(u[rows, 0]) for rows in pages(len(u))])
    furthest = _furthest(position, known if known.any() else ~known), np.arange(len(names))
    end = position[-1].copy() if known[-1] else np.full(len(names), np.nan)
    derived = {
        "end_position": Quantity(end, "m", u[-1].copy(), None, "at the last sample", names),
        "peak": Quantity(position[furthest], "m", u[furthest], None, "furthest from zero", names),
    }
    if chosen == "smoother":
        at = rests.spans[-1, 1] - 1
        derived["last_rest_position"] = Quantity(
            position[at].copy(), "m", u[at].copy(), None, "at the end of the last rest", names
        )
    worst = int(np.abs(position[furthest]).argmax())
    how = "Chebyshev filters"
    if chosen == "smoother":
        count = diagnostics["rests"]
        how = f"the smoother with {count} {'rests' if count > 1 else 'rest'}"
    estimate = Estimate(
        {},
        derived=derived,
        diagnostics={"method": chosen, **diagnostics},
        tables={tracks.PATH: table, **rests.tables()},
        plots=_plots(table, sensor, names, rests, list(found), chosen)
        + ([tracks.path_plot(position)] if len(names) == 3 else []),
        title="Displacement",
        verdict=f"By {how}, the displacement reaches {length(position[furthest][worst])} along "
        f"{names[worst]}. {_band_sentence(time, rests.zero, u, known)}",
    )
    return with_headline(estimate, _HEADLINE)


def _furthest(position: Array, counts: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Index each axis's sample that is furthest from zero, among those that count."""
    found, largest = [], []
    for rows in pages(len(position)):
        sizes = np.abs(position[rows]) * counts[rows, None]
        found.append(rows.start + sizes.argmax(axis=0))
        largest.append(sizes.max(axis=0))
    return np.array(found)[np.argmax(largest, axis=0), np.arange(position.shape[1])]


def _band_sentence(time: Array, zero: float, u: Array, known: NDArray[np.bool_]) -> str:
    if not known.any():
        return "Its uncertainty is unknown."
    largest = max(u[rows][known[rows]].max(initial=0) for rows in pages(len(u)))
    widest = f"The 95 % band is ±{length(coverage_factor() * largest)} at its widest"
    if not known.all():
        first, last = time[known][[0, -1]] - zero
        widest += f", and is given only from {first:.4g} to {last:.4g} s"
    return f"{widest}. It assumes that the sensor keeps its attitude."


def _plots(
    table: Table,
    sensor: inputs.Readings,
    names: list[str],
    numbered: Rests,
    ran: list[str],
    chosen: str,
) -> list[Plot]:
    rests = numbered.shading()
    table = tracks.from_first_sample(table, numbered.zero)
    time = table["time"].value
    caption = "Bands are 95 %. The Chebyshev filters remove the mean, so their curve sags in rests."
    plots = [
        tracks.time_plot(
            f"Displacement along {name}",
            Axis("displacement", "m"),
            [tracks.banded(table, name if m == chosen else f"{name}_{m}", m) for m in ran] + rests,
            caption,
        )
        for name in names
    ]
    speeds = [tracks.banded(table, f"v{name}") for name in names]
    traces = [Series(time, v, n) for n, v in zip(sensor.names, sensor.values.T, strict=True)]
    plots += [
        tracks.time_plot(
            "Velocity", Axis("velocity", "m/s"), speeds + rests, f"By the method {chosen}."
        ),
        tracks.band_plot(
            table, names, "It grows with each move, and with the displacement itself."
        ),
        tracks.time_plot(
            "Acceleration",
            Axis("acceleration", "m/s^2"),
            traces + rests,
            "Check that the sensor truly stood still wherever this is shaded.",
        ),
    ]
    return plots
