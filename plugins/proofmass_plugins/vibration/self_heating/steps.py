"""The step of the recipe ``self-heating``."""

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Axis,
    Context,
    DataError,
    Estimate,
    InputFile,
    Plot,
    Quantity,
    Recording,
    Series,
    step,
    units,
)
from proofmass_plugins.toolkit.models.calibrated import calibrated
from proofmass_plugins.toolkit.models.calibration_file import read_calibration
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.sensors.channels import REFERENCE, find_channels, kind_of
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.vibration.pairs import ACCELERATION, Pair, check_gain, find_pair, in_si
from proofmass_plugins.vibration.polynomial import MICRO_G_PER_G2
from proofmass_plugins.vibration.self_heating.fit import HeatFit, fit_heating
from proofmass_plugins.vibration.self_heating.model import MODEL
from proofmass_plugins.vibration.self_heating.rows import PARTS, HeatRows, heat_rows

Array = NDArray[np.float64]
_ROWS = 600
_FEWEST_ROWS = 30
_FEWEST_SAMPLES = 32  # a row, for the smooth weights to differentiate a reference
_EVIDENT = 20.0  # chi-square that the best of all time constants rarely gains on noise


@step(version=1)
def self_heating(
    recording: Recording,
    ctx: Context,
    *,
    calibration: InputFile | None = None,
    invert_reference: bool = False,
) -> Estimate:
    """Fit the error that follows a sensor's own heat, from loads that are switched on and off.

    The record starts at rest. With a reference every part of it counts; without one, only the
    rests, in which the error of the last load dies away.

    Parameters
    ----------
    calibration
        A calibration.json to apply first. Readings that are no accelerations yet need one.
    invert_reference
        Whether the reference counts the other way than the sensor.
    """
    if calibration:
        first = read_calibration(ctx.path(calibration))
        recording = calibrated(recording, first, ctx, uncertainty=False)
    rows, name, referenced = _rows(recording, ctx, invert_reference)
    used, nuisance = _design(rows, referenced)
    means = rows.powers[used, 0]
    held = np.sqrt(np.mean(rows.spread[used] ** 2)) < 3 * means.std() and np.ptp(means) > 1
    fit = fit_heating(rows, used, means - rows.reference[used], nuisance, referenced and held)
    settings = model_settings([name], ACCELERATION, ACCELERATION, None)
    settings |= {"needs": {"time": "s"}, "full_rate": True, "resting_power": rows.resting}
    return _estimate(fit, settings, _plots(rows, used, fit), rows, ctx)


def _rows(recording: Recording, ctx: Context, invert: bool) -> tuple[HeatRows, str, bool]:
    referenced = with_role(recording, REFERENCE) or "reference" in map(kind_of, recording.channels)
    pair = find_pair(recording, ctx, invert) if referenced else None
    sensor = pair.sensor if pair else find_channels(recording, counts=(1,))[0]
    if not units.compatible(sensor.unit, ACCELERATION):
        raise DataError(
            f"'{sensor.name}' is in {sensor.unit or 'no stated unit'}, but the power follows the "
            f"acceleration",
            f"give the sensor's calibration with {ctx.setting('calibration')}, "
            f"or state the unit with --set unit=...",
        )
    size = PARTS * max(
        recording.samples // (_ROWS * PARTS), _FEWEST_SAMPLES // PARTS if pair else 1
    )
    if recording.samples < size * _FEWEST_ROWS:
        raise DataError(
            f"{recording.name} has only {recording.samples} samples",
            "record a load and a long rest",
        )
    block = size * max((1 << 17) // size, 1)
    alone = (in_si(part[sensor.name], sensor) for part in recording.blocks([sensor.name], block))
    blocks = pair.blocks(block) if pair else ((part, np.zeros(len(part))) for part in alone)
    rows = heat_rows(
        ctx.progress(blocks), size, recording.even_rate(), pair.integrations if pair else 0
    )
    if pair:
        _check_reference(rows, pair, ctx)
    return rows, sensor.name, pair is not None


def _check_reference(rows: HeatRows, pair: Pair, ctx: Context) -> None:
    """Check sign and unit, if the loads are slow enough for the rows to show them."""
    both = np.array([rows.powers[:, 0], rows.reference])
    both = both[:, np.isfinite(both).all(axis=0)]
    if both.shape[1] > _FEWEST_ROWS:
        (sensed, common), (_, referenced) = np.cov(both)
        if common**2 > 0.98 * sensed * referenced and sensed > 1e-4 * np.ptp(rows.squares):
            check_gain(common / referenced, pair, ctx)


def _design(rows: HeatRows, referenced: bool) -> tuple[NDArray[np.intp], Array]:
    """Choose the rows, and give the columns of all that is not heat: drift, scale, VRE, delay."""
    means, power = rows.powers[:, 0], rows.squares.mean(axis=1)
    usable = np.isfinite(means + rows.reference)
    swing = np.sqrt(np.abs(power - rows.resting).max())
    noise = np.quantile(rows.spread[usable], 0.05) if usable.any() else np.nan
    load = np.hypot(rows.spread, means - means[np.argmax(usable)])
    resting = usable & (load < max(3 * noise, 0.005 * swing))
    if not (usable & ~resting).any() or not np.nanmax(load) > 10 * noise:
        raise DataError(
            "no load is switched on or off in this record",
            "rest the sensor, shake or spin it for a few time constants, and rest it again",
        )
    if not resting[np.argmax(usable)]:
        raise DataError("the record does not start at rest", "`trim` it to start in a long rest")
    if not referenced:  # the row beside a load may hold its faint end
        usable = resting & np.r_[resting[1:], True] & np.r_[True, resting[:-1]]
    used = np.flatnonzero(usable)
    if len(used) < _FEWEST_ROWS or used[-1] < np.argmax(~resting):
        raise DataError(
            "the rests after the loads are too short to show the sensor cooling",
            "record for a few time constants after each load, or give a `reference`",
        )
    columns = [np.ones(len(used)), used - used.mean()]
    if referenced:
        columns += [*rows.powers[used, 1:].T, rows.reference[used], rows.slope[used]]
        # A column that holds only the sensor's own noise would explain that noise away.
        columns = columns[:2] + _distinct(columns[2:], rows, used)
    return used, np.column_stack(columns)


def _distinct(columns: list[Array], rows: HeatRows, used: NDArray[np.intp]) -> list[Array]:
    """Keep the combinations of the columns that vary well beyond the rows' noise."""
    peak = np.sqrt(rows.squares.max())
    sizes = np.array([peak**2, peak**3, peak**4, peak, peak / rows.step])
    matrix = np.column_stack(columns) / sizes
    left, singular, _ = np.linalg.svd(matrix - matrix.mean(axis=0), full_matrices=False)
    errors = rows.powers[used, 0] - rows.reference[used]
    noise = np.median(np.abs(np.diff(errors))) / peak * np.sqrt(len(used))
    return list(left[:, singular > max(100 * noise, 1e-9)].T)


def _estimate(
    fit: HeatFit, settings: dict, plots: list[Plot], rows: HeatRows, ctx: Context
) -> Estimate:
    values, covariance = fit.values, fit.covariance
    vague = not fit.bounded or np.sqrt(covariance[0, 0]) > 0.5 * values[0]
    if lost := fit.evidence < _EVIDENT or vague:
        verdict = (
            "No self-heating stands out of the noise and drift; use larger or longer loads."
            if fit.evidence < _EVIDENT
            else f"The time constant is not fixed between {rows.step:.2g} s and the whole record; "
            f"make each load and each rest a few time constants long."
        )
        ctx.warn("undetermined", verdict[0].lower() + verdict[1:-1])
        values, covariance = values * np.nan, covariance * np.nan
    else:
        verdict = (
            f"The error follows the square of the acceleration with a time constant of "
            f"{values[0]:.3g} s, and reached {np.abs(fit.modelled).max():.2g} m/s² in the rows "
            f"used."
        )
    layout = {
        "time_constant": ("s", "of the temperature rise"),
        "bias_gain": ("s^2/m", "the settled bias for each (m/s²)² of mean square acceleration"),
        "scale_gain": ("s^4/m^2", "the settled relative change of scale, likewise"),
    }
    parameters = {
        name: Quantity(value, unit, description=about)
        for (name, (unit, about)), value in zip(layout.items(), values, strict=False)
    }
    bias, u = MICRO_G_PER_G2 * values[1], MICRO_G_PER_G2 * np.sqrt(covariance[1, 1])
    return Estimate(
        parameters,
        covariance,
        fit.dof,
        {
            "bias_per_g2_rms": Quantity(
                bias, "ug/g^2", u, description="`bias_gain` in a datasheet's unit"
            )
        },
        {"rms_residual": Quantity(fit.residuals.std(), ACCELERATION), "rows": len(fit.residuals)},
        plots=plots,
        title="Self-heating",
        verdict=verdict,
        model=None if lost else MODEL,
        settings=settings,
    )


def _plots(rows: HeatRows, used: NDArray[np.intp], fit: HeatFit) -> list[Plot]:
    time, seconds = rows.step * (np.arange(len(rows.slope)) + 0.5), Axis("time", "s")
    model = np.full(len(time), np.nan)
    model[used] = fit.modelled
    return [
        Plot(
            "Error and thermal model",
            seconds,
            Axis("error, less drift and VRE", ACCELERATION),
            [
                Series(time[used], fit.modelled + fit.residuals, "measured", "points"),
                Series(time, model, "model"),
                Series(time[used], fit.residuals, "compensated", "points"),
            ],
            "The compensated error should show no trace of the loads. A tail that outlasts the "
            "model is a second, slower time constant.",
        ),
        Plot(
            "Load and heat",
            seconds,
            Axis("mean square acceleration beyond the rest's", "m^2/s^4"),
            [
                Series(time, rows.squares.mean(axis=1) - rows.resting, "power"),
                Series(time, rows.heat(fit.values[0]), "heat"),
            ],
            "The heat should come close to the power in each load, and to zero in each rest.",
        ),
    ]
