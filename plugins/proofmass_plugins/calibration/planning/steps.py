"""The ``plan_calibration`` step: what an experiment will give, before it is done."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from proofmass import (
    Axis,
    Context,
    Estimate,
    NonNegative,
    Plot,
    Positive,
    Quantity,
    Series,
    Table,
    UsageError,
    step,
)
from proofmass.fitting import coverage_factor, least_squares
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.calibration.turntable.advice import ideal_rows, square_mountings
from proofmass_plugins.calibration.turntable.fit import fit_rows
from proofmass_plugins.calibration.turntable.mountings import (
    Mounting,
    Written,
    listed,
    parse_mounting,
    vector,
)
from proofmass_plugins.calibration.turntable.report import results_of
from proofmass_plugins.calibration.turntable.rows import Rig
from proofmass_plugins.calibration.turntable.steps import calibration_of
from proofmass_plugins.calibration.turntable.uncertainty import budget
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings
from proofmass_plugins.toolkit.poses.directions import name_direction, parse_directions

Array = NDArray[np.float64]
Method = Literal["one-step", "ellipsoid", "turntable", "turntable-gyro"]
_CUBE = sorted((v for v in itertools.product((1, -1, 0), repeat=3) if any(v)), key=np.count_nonzero)
_SHOWN = 12


@dataclass(frozen=True)
class _Forecast:
    """A perfect sensor's calibration, and how many of its parameters are determined."""

    calibration: Estimate
    determined: int
    parameters: int

    def error(self, reach: float) -> float:
        """Give a calibrated axis's standard uncertainty, rms over inputs of size ``reach``."""
        variances = np.diag(self.calibration.covariance)
        return float(np.sqrt((variances[:9].sum() * reach**2 / 3 + variances[9:].sum()) / 3))


@step(version=1)
def plan_calibration(
    ctx: Context,
    *,
    method: Method | None = None,
    poses: str | list[str | list[float]] | None = None,
    mountings: Written | None = None,
    speeds_rpm: Annotated[list[float], Field(min_length=2)] | None = None,
    radius: Positive | None = None,
    reading_u: Positive = 1e-3,
    tilt_deg: Annotated[float, Field(ge=0, le=10)] = 0.25,
    radius_tolerance: NonNegative = 1e-3,
    speed_tolerance: NonNegative = 0.0,
) -> Estimate:
    """Predict the uncertainty that poses or mountings will give, and the best one to add.

    The sensor is taken as perfect, so the uncertainty of A is a relative one.

    Parameters
    ----------
    method
        The recipe that will reduce the data. By default `turntable` if there are `mountings`, and
        else `one-step`.
    poses
        What points up in each pose: six (the default), box12, or a list such as [+z, [1, 1, 0]].
    mountings
        A list such as [+x in +z up, +z in +y up].
    speeds_rpm
        The table's speeds, the same in each mounting.
    radius
        The distance from the table's axis to the sensor, in metres.
    reading_u
        The standard uncertainty of the mean of one pose or plateau, in m/s² or rad/s: the noise
        density divided by the root of twice its duration.
    tilt_deg, radius_tolerance, speed_tolerance
        The rig's 95 % tolerances: in degrees, in metres, and as a share of the speed.
    """
    method = method or ("turntable" if mountings else "one-step")
    turning, gyroscope = method.startswith("turntable"), method == "turntable-gyro"
    if poses if turning else mountings:
        wanted = "`mountings`, not `poses`" if turning else "`poses`, not `mountings`"
        raise UsageError(f"the method {method} takes {wanted}", "leave one out, or set `method`")
    rig = Rig(gyroscope, STANDARD_GRAVITY, radius_tolerance, tilt_deg, speed_tolerance)
    speeds = np.array(speeds_rpm or [] if turning else [0.0]) * np.pi / 30
    if turning:
        planned = _mountings(mountings, speeds, radius, gyroscope)
        choices = square_mountings(gyroscope, planned[-1].radius)
    else:
        planned = [Mounting(up=vector(up)) for up in parse_directions(poses or "six")]
        choices = [Mounting(up=vector(v / np.linalg.norm(v))) for v in np.array(_CUBE)]

    def forecast(chosen: Sequence[Mounting]) -> _Forecast:
        if method == "ellipsoid":
            return _ellipsoid(np.array([m.up for m in chosen]), reading_u)
        return _known_inputs(rig, chosen, speeds, reading_u)

    reach = np.linalg.norm(ideal_rows(rig, planned, speeds, reading_u).motion, axis=1).max()
    assumed = f"a standard uncertainty of {reading_u:g} {rig.unit} in each mean reading"
    assumed += f", tilts within {tilt_deg:g}°" * (method != "ellipsoid")
    assumed += f", radii within {radius_tolerance:g} m" * (method == "turntable")
    assumed += f", speeds within {100 * speed_tolerance:g} %" * (turning and speed_tolerance > 0)
    word = "mounting" if turning else "pose"
    return _plan(forecast, planned, choices, float(reach), word, f"{method}, with {assumed}", ctx)


def _mountings(
    written: Written | None, speeds: Array, radius: float | None, gyroscope: bool
) -> list[Mounting]:
    entries = listed(written) if written else []
    found = [parse_mounting(entry, radius, gyroscope) for entry in entries]
    whole = all(m.up and (gyroscope or (m.inward and m.radius)) for m in found)
    if not found or not whole or len(set(speeds if gyroscope else np.abs(speeds))) < 2:
        raise UsageError(
            "a turntable's plan needs whole `mountings`, two or more `speeds_rpm` and, for an "
            "accelerometer, the `radius`",
            'such as --set "mountings=[+x in +z up, +z in +y up]" --set "speeds_rpm=[0, 60, 90]" '
            "--set radius=0.14",
        )
    return found


def _settings(unit: str) -> dict[str, Any]:
    return model_settings(list("xyz"), unit, unit, None)


def _known_inputs(rig: Rig, chosen: Sequence[Mounting], speeds: Array, noise: float) -> _Forecast:
    """Forecast least squares on known inputs. A static pose is a mounting that never turns."""
    rows = ideal_rows(rig, chosen, speeds, noise)
    fit = fit_rows(rows)
    if not len(fit.spanned):
        nothing = np.full((13, 12), np.nan)
        empty = linear_calibration(
            nothing[:3, :3], nothing[0, :3], nothing[1:], _settings(rig.unit)
        )
        return _Forecast(empty, 3, 12)
    results = results_of(rows, fit, budget(rows, fit, judge=False))
    results = replace(results, values=np.round(results.values, 10) + 0.0)
    return _Forecast(
        calibration_of(results, _settings(rig.unit), rows.axes), fit.coefficients.size, 12
    )


def _ellipsoid(ups: Array, noise: float) -> _Forecast:
    """Forecast the fit of an upper triangular A to the size of gravity alone."""
    row, column = np.triu_indices(3)
    design = np.column_stack([STANDARD_GRAVITY * ups[:, row] * ups[:, column], -ups])
    fit = least_squares(design, np.zeros(len(ups)), noise, rcond=1e-3)
    free = np.r_[3 * row + column, 9:12]
    values, covariance = np.r_[np.eye(3).ravel(), np.zeros(3)], np.zeros((12, 12))
    values[free] += fit.values
    covariance[np.ix_(free, free)] = fit.covariance
    matrix, offset = values[:9].reshape(3, 3), values[9:]
    return _Forecast(
        linear_calibration(matrix, offset, covariance, _settings("m/s^2")), fit.rank, 9
    )


def _plan(
    forecast: Callable[[Sequence[Mounting]], _Forecast],
    planned: list[Mounting],
    choices: list[Mounting],
    reach: float,
    word: str,
    assumed: str,
    ctx: Context,
) -> Estimate:
    now = forecast(planned)
    trials = [(choice, forecast([*planned, choice])) for choice in choices]
    # Rounded, so that choices which are equally good keep their order on every machine.
    trials.sort(key=lambda t: (-t[1].determined, float(f"{np.nan_to_num(t[1].error(reach)):.6g}")))
    names = [
        str(choice) if word == "mounting" else name_direction(np.array(choice.up))
        for choice, _ in trials
    ]
    unit, best = now.calibration.settings["output_unit"], trials[0][1]
    errors = np.array([after.error(reach) for _, after in trials])
    verdict = _verdict(
        now, best, reach, f"{len(planned)} {word}{'s' * (len(planned) > 1)}", names[0]
    )
    if now.determined < now.parameters:
        ctx.warn("undetermined", f"{verdict[0].lower()}{verdict[1:-1]}")
    columns: dict[str, Any] = {word: names, "determined": [after.determined for _, after in trials]}
    columns["calibrated_u"] = Quantity(errors, unit)
    return replace(
        now.calibration,
        model=None,
        title="Planned calibration",
        verdict=f"{verdict} This is a forecast for {assumed}.",
        diagnostics={
            "determined": now.determined,
            "parameters": now.parameters,
            "calibrated_u": Quantity(now.error(reach), unit),
            "best_addition": names[0],
        },
        tables={"additions": Table(columns, f"With one more {word}, best first")},
        plots=[_plot(names, errors, now.error(reach), word, unit)]
        if np.isfinite(errors[0])
        else [],
    )


def _verdict(now: _Forecast, best: _Forecast, reach: float, planned: str, addition: str) -> str:
    if now.determined < now.parameters:
        return (
            f"{planned} would determine only {now.determined} of {now.parameters} parameters; "
            f"adding `{addition}` makes that {best.determined}."
        )
    half = coverage_factor() * np.sqrt(np.diag(now.calibration.covariance))
    across, unit = np.degrees(half[[1, 2, 3, 5, 6, 7]].max()), now.calibration["offset"].unit
    change = 1 - best.error(reach) / now.error(reach)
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
