"""The step of the recipe ``self-heating``."""

import numpy as np

from proofmass import (
    Context,
    DataError,
    Estimate,
    InputFile,
    Recording,
    step,
    units,
)
from proofmass_plugins.toolkit.models.calibrated import calibrated
from proofmass_plugins.toolkit.models.calibration_file import read_calibration
from proofmass_plugins.toolkit.sensors.channels import (
    find_channels,
    reference_candidates,
)
from proofmass_plugins.vibration.pairs import ACCELERATION, Pair, check_gain, find_pair, in_si
from proofmass_plugins.vibration.self_heating.fit import FEWEST_ROWS, choose_design, fit_heating
from proofmass_plugins.vibration.self_heating.report import heating_estimate
from proofmass_plugins.vibration.self_heating.rows import PARTS, HeatRows, heat_rows

_ROWS = 600
_FEWEST_SAMPLES = 32  # per row, for the smooth weights to differentiate a reference
_SAME_MOTION = 0.98  # squared correlation from which the rows give a reliable gain


@step(version=2)
def self_heating(
    recording: Recording,
    ctx: Context,
    *,
    calibration: InputFile | None = None,
    invert_reference: bool = False,
) -> Estimate:
    """Fit the error that follows a sensor's own heat, from loads that are switched on and off.

    The record starts at rest. With a reference every part of it counts; without one, only the
    rests, in which the error of the last load decays.

    Parameters
    ----------
    calibration
        A calibration.json to apply first. Readings that are not yet accelerations need one.
    invert_reference
        Whether the reference has the opposite sign to the sensor.
    """
    if calibration:
        first = read_calibration(ctx.path(calibration))
        recording = calibrated(recording, first, ctx, uncertainty=False)
    rows, name, referenced = _rows(recording, ctx, invert_reference)
    used, nuisance = choose_design(rows, referenced)
    means = rows.powers[used, 0]
    # The scale gain shows only under steady loads, such as a centrifuge's, not under vibration.
    held = np.sqrt(np.mean(rows.std[used] ** 2)) < 3 * means.std() and np.ptp(means) > 1
    fit = fit_heating(rows, used, means - rows.reference[used], nuisance, referenced and held)
    return heating_estimate(fit, rows, used, name, ctx)


def _rows(recording: Recording, ctx: Context, invert: bool) -> tuple[HeatRows, str, bool]:
    pair = find_pair(recording, invert) if reference_candidates(recording) else None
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
    if recording.samples < size * FEWEST_ROWS:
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
    if both.shape[1] > FEWEST_ROWS:
        (sensed, common), (_, referenced) = np.cov(both)
        if common**2 > _SAME_MOTION * sensed * referenced and sensed > 1e-4 * np.ptp(rows.squares):
            check_gain(common / referenced, pair, ctx)
