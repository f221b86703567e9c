"""A navigation solution as an estimate, with its table and figures."""

import numpy as np

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series, Table
from proofmass.fitting import coverage_factor
from proofmass_plugins.motion import tracks
from proofmass_plugins.motion.numbered_rests import Rests, named
from proofmass_plugins.motion.strapdown.alignment import Alignment
from proofmass_plugins.motion.strapdown.fit import Aiding, NavigationSolution
from proofmass_plugins.motion.strapdown.loops import (
    ACCELEROMETER,
    DELAY,
    GRAVITY,
    LENGTH,
    ROUGH,
    TILT,
    WHITE,
)
from proofmass_plugins.motion.strapdown.mechanisation import ATTITUDE, STATE
from proofmass_plugins.motion.tracks import length
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.headline import with_headline
from proofmass_plugins.toolkit.rotations import angle_uncertainties, to_angles
from proofmass_plugins.toolkit.sections.numbered import Section

_XYZ, _SPEEDS, _ANGLES = ["x", "y", "z"], ["vx", "vy", "vz"], ["roll", "pitch", "yaw"]
_UNITS = dict.fromkeys(_XYZ, "m") | dict.fromkeys(_SPEEDS, "m/s") | dict.fromkeys(_ANGLES, "deg")
_TOO_ROUGH = 0.02  # √s: a second of motion is then wrong by 2 %
_HEADLINE = {
    "path length": ("distance",),
    "distance from the start": ("closure",),
    "end position": ("end_position",),
}


def trajectory(
    time: Array,
    aiding: Aiding,
    solution: NavigationSolution,
    alignment: Alignment,
    rests: Rests,
    ctx: Context,
) -> Estimate:
    """Label a solution. ``time`` is that of its states, whose attitudes are overwritten."""
    table, derived = _table(time, solution), _derived(aiding, solution)
    rows = [0, 1, 2, *range(ACCELEROMETER + 3, GRAVITY, 4), DELAY]
    errors = solution.constants[rows]
    parameters = {
        "end_position": Quantity(
            solution.states[-1, :3], "m", description="from the start", labels=_XYZ
        ),
        "accelerometer_bias": Quantity(
            -errors[3:6], "m/s^2", description="at the end", labels=_XYZ
        ),
        "gyroscope_bias": Quantity(
            alignment.bias - errors[6:9], "rad/s", description="at the end", labels=_XYZ
        ),
        "delay": Quantity(-errors[9], "s", description="of the accelerometer behind the gyroscope"),
    }
    signs = np.r_[np.ones(3), -np.ones(7)]
    rejected = _rejected(time, solution, rests)
    diagnostics = _diagnostics(aiding, solution, rejected, ctx)
    frame = "x is east, y north" if alignment.north else "x lies under the sensor's first x axis"
    aided = f"with ZUPTs in {diagnostics['rests']} rests" if diagnostics["rests"] > 1 else "unaided"
    half_width = coverage_factor() * float(np.sqrt(np.trace(solution.covariance[:3, :3])))
    accuracy = f"The end is known to within {length(half_width)}"
    if np.isnan(half_width):
        accuracy = "That end has no band, and may be off by far more than any figure here"
    elif diagnostics["refused_rests"] or _is_rough(aiding):
        accuracy = (
            "Some rests contradict the integration, so the end may be off by far more than the "
            f"{length(half_width)} of its band"
        )
    shown = tracks.from_first_sample(table, rests.zero) if rests.zero else table
    estimate = Estimate(
        parameters,
        solution.covariance[np.ix_(rows, rows)] * np.outer(signs, signs),
        derived=derived,
        diagnostics=diagnostics,
        tables={tracks.PATH: table, **rests.tables(rejected)},
        plots=_plots(shown, solution.states[:, :3], rests.shading()),
        title="Trajectory",
        verdict=f"Over {time[-1] - time[0]:.3g} s, {aided}, the path is "
        f"{length(float(derived['distance'].value))} long and ends "
        f"{length(float(derived['closure'].value))} from its start. {accuracy}; "
        f"{frame} and z is up. The band assumes linear sensors, whose biases drift no faster than "
        "the rests show.",
    )
    return with_headline(estimate, _HEADLINE)


def _table(time: Array, solution: NavigationSolution) -> Table:
    states, covariances = solution.states, solution.covariances
    angles = states[:, ATTITUDE : ATTITUDE + 3]
    for rows in chunks(len(time)):
        angles[rows] = to_angles(states[rows, ATTITUDE : ATTITUDE + 4])
    at_epochs = np.column_stack(
        [
            np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2)[:, :TILT], 0)),
            angle_uncertainties(angles[solution.edges], covariances[:, TILT:LENGTH, TILT:LENGTH]),
        ]
    )
    for part in (angles, at_epochs[:, TILT:]):
        np.degrees(part, out=part)
    columns = {"time": Quantity(time, "s")}
    for at, (name, unit) in enumerate(_UNITS.items()):
        # The states have columns to spare after the angles.
        spare = len(_UNITS) + at
        u = states[:, spare] if spare < STATE else np.empty(len(time))
        u[:] = np.interp(time, time[solution.edges], at_epochs[:, at])
        columns[name] = Quantity(states[:, at], unit, u)
    return Table(columns, "Path")


def _derived(aiding: Aiding, solution: NavigationSolution) -> dict[str, Quantity]:
    end, covariance = solution.states[-1, :3], solution.covariance[:3, :3]
    closure = float(np.linalg.norm(end))
    # Near the start the direction of the end is unknown, and every axis counts.
    u = float(
        np.sqrt(
            (end @ covariance @ end + np.sum(covariance**2))
            / (closure**2 + np.trace(covariance) + 1e-300)
        )
    )
    before, after = solution.states[:-1, :3], solution.states[1:, :3]
    distance = sum(
        float(np.linalg.norm(after[rows] - before[rows], axis=1)[~aiding.still[rows]].sum())
        for rows in chunks(len(before))
    )
    distance_u = float(np.sqrt(np.maximum(solution.covariance[LENGTH, LENGTH], 0)))
    return {
        name: Quantity(
            value,
            "m",
            u,
            (max(value - coverage_factor() * u, 0), value + coverage_factor() * u),
            about,
        )
        for name, value, u, about in [
            ("closure", closure, u, "from the start to the end"),
            ("distance", distance, distance_u, "along the path, rises and falls included"),
        ]
    }


def _is_rough(aiding: Aiding) -> bool:
    return bool(np.sqrt(aiding.densities[ROUGH : ROUGH + 2]).max() > _TOO_ROUGH)


def _rejected(time: Array, solution: NavigationSolution, rests: Rests) -> list[Section]:
    """List the rests in which the filter accepted no ZUPT."""
    accepted = time[solution.edges][solution.scores[:, 2] == 1]
    counts = np.searchsorted(accepted, rests.ends[:, 1], "right")
    counts -= np.searchsorted(accepted, rests.ends[:, 0])
    used = {rest.number for rest, count in zip(rests.owners, counts, strict=True) if count}
    return [rest for rest in rests.owners if rest.number not in used]


def _diagnostics(
    aiding: Aiding, solution: NavigationSolution, rejected: list[Section], ctx: Context
) -> dict:
    numbers, (nis, _, used) = aiding.rests, solution.scores.T
    rests, accepted = (np.unique(numbers[mask]) for mask in (numbers >= 0, used == 1))
    refused = len(rests) - len(accepted)
    white, rough = (np.sqrt(aiding.densities[at : at + 2]) for at in (WHITE, ROUGH))
    if refused:
        where = f" in {named(rejected)}" if rejected else ""
        ctx.warn(
            "rests_refused",
            f"{refused} of {len(rests)} zero-velocity updates (ZUPT) were rejected{where}, because "
            f"the integrated velocity was not zero; the sensor moved at constant speed, or a shock "
            f"exceeded its range",
        )
    if _is_rough(aiding):
        ctx.warn(
            "inconsistent",
            "the velocity at the rests is far from zero, so the path cannot be trusted; check that "
            "both sensors have the same right-handed axes, and their units and ranges",
        )
    later = nis[(numbers > 0) & (used == 1)]
    found = {
        "rests": len(accepted),
        "refused_rests": refused,
        "gravity": Quantity(aiding.gravity, "m/s^2"),
        "accelerometer_noise": Quantity(white[0], "m/s^2/Hz^0.5"),
        "gyroscope_noise": Quantity(white[1], "rad/s/Hz^0.5"),
    }
    if len(later):
        found["roughness"] = Quantity(rough, "s^0.5", labels=["accelerometer", "gyroscope"])
        found["innovation_ratio"] = float(np.sqrt(later.mean() / 3))
    return found


def _plots(table: Table, position: Array, rests: list[Series]) -> list[Plot]:
    x, y = position[:: len(position) // 2000 + 1, :2].T
    above = [Series(x, y, "path")] + [
        Series(position[[at], 0], position[[at], 1], label, "points")
        for at, label in ((0, "start"), (-1, "end"))
    ]
    against_time = [
        (
            "Position",
            "m",
            _XYZ,
            "Bands are 95 %. Nothing assumes that the path is level or closed.",
        ),
        ("Velocity", "m/s", _SPEEDS, "Each shaded rest should lie where all three are flat."),
        ("Attitude", "deg", _ANGLES, "Yaw about z, then pitch about y, then roll about x."),
    ]
    return [
        tracks.path_plot(position),
        Plot(
            "From above",
            Axis("x", "m"),
            Axis("y", "m"),
            above,
            "Both axes to one scale.",
            equal=True,
        ),
        *(
            tracks.time_plot(
                title,
                Axis(title.lower(), unit),
                [*(tracks.banded(table, n) for n in names), *rests],
                caption,
            )
            for title, unit, names, caption in against_time
        ),
        tracks.band_plot(table, _XYZ, "ZUPTs bound the velocity and tilt, but not the heading."),
    ]
