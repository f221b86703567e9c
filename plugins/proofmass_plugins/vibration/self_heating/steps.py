"""The step of the recipe ``self-heating``."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Channel,
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    Recording,
    step,
    units,
)
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.models.calibrated import calibrated
from proofmass_plugins.toolkit.models.calibration_file import read_calibration
from proofmass_plugins.toolkit.sections.numbered import counted, find_sections
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.sensors.channels import (
    find_channels,
    reference_candidates,
)
from proofmass_plugins.toolkit.sensors.checks import check_readings, note_unused
from proofmass_plugins.vibration.joining import mended, one_pair
from proofmass_plugins.vibration.pairs import (
    ACCELERATION,
    Pair,
    check_gain,
    in_si,
    refuse_high_pass,
)
from proofmass_plugins.vibration.self_heating.fit import (
    FEWEST_ROWS,
    HeatFit,
    choose_design,
    fit_heating,
)
from proofmass_plugins.vibration.self_heating.report import heating_estimate
from proofmass_plugins.vibration.self_heating.rests import Rests, find_rests, rounding_share
from proofmass_plugins.vibration.self_heating.rows import PARTS, HeatRows, heat_rows

_ROWS = 600
_HEAD, _DITHER_ROWS = 1 << 20, 20  # the samples and rows that show the converter and its dither
_FEWEST_SAMPLES = 32  # per row, for the smooth weights to differentiate a reference
_SAME_MOTION = 0.98  # squared correlation from which the rows give a reliable gain


@step(version=2)
def self_heating(
    recording: Recording | Dataset,
    ctx: Context,
    *,
    calibration: InputFile | None = None,
    invert_reference: bool = False,
    stretches: Stretches,
) -> Estimate:
    """Fit the error that follows a sensor's own heat, from loads that are switched on and off.

    The record starts at rest. With a reference every part of it counts; without one, only the
    rests, in which the error of the last load decays. What `sections` and `exclude` leave out is
    not fitted, but its load still heats the sensor.

    Parameters
    ----------
    calibration
        A calibration.json to apply first. Readings that are not yet accelerations need one.
    invert_reference
        Whether the reference has the opposite sign to the sensor.
    """
    data = Dataset([recording]) if isinstance(recording, Recording) else recording
    if calibration:
        first = read_calibration(ctx.path(calibration))
        data = Dataset(
            calibrated(r, first, ctx, uncertainty=False)
            if len(data) == 1 or not reference_candidates(r)
            else r
            for r in data
        )
    pair = None
    if referenced := len(data) > 1 or bool(reference_candidates(data[0])):
        pair = one_pair(data, ctx, invert_reference, stretches.excluded_times)
    elif invert_reference:
        warn_ignored("invert_reference", "there is no reference", ctx)
    alone = [] if pair else find_channels(data[0], counts=(1,))
    note_unused(data if alone else [], alone, ctx)
    recording = pair.recording if pair else mended(data[0], alone, ctx)
    rows, sensor = _rows(recording, pair, ctx)
    rests = find_rests(rows, ctx)
    rows = replace(rows, first_rest=rests.first)
    used, nuisance = choose_design(
        rows, rests, referenced, _counted(rows, recording, stretches, ctx)
    )
    means = rows.powers[used, 0]
    # The scale gain shows only under steady loads, such as a centrifuge's, not under vibration.
    held = np.sqrt(np.mean(rows.std[used] ** 2)) < 3 * means.std() and np.ptp(means) > 1
    fit = fit_heating(rows, used, means - rows.reference[used], nuisance, referenced and held)
    fit = _with_rounding(fit, recording, sensor, rests, rows.step, ctx)
    return heating_estimate(fit, rows, used, sensor.name, pair.clocks if pair else None, ctx)


def _with_rounding(
    fit: HeatFit, recording: Recording, sensor: Channel, rests: Rests, step: float, ctx: Context
) -> HeatFit:
    """Widen the fit, if the first rest shows that noise does not dither the converter."""
    head = in_si(next(recording.blocks([sensor.name], _HEAD))[sensor.name], sensor)
    size = round(step * recording.even_rate())
    count = min(int(np.argmin(rests.resting[rests.first :])) - 1, _DITHER_ROWS)
    rest = slice(rests.first * size, (rests.first + max(count, 1)) * size)
    share = rounding_share(head, rest, np.ptp(fit.modelled), ctx)
    return replace(fit, covariance=fit.covariance + np.diag((share * fit.values) ** 2))


def _counted(
    rows: HeatRows, recording: Recording, stretches: Stretches, ctx: Context
) -> NDArray[np.bool_]:
    """Mark the rows that lie in a stated section, if there are any, and in nothing excluded."""
    starts = rows.zero + rows.step * np.arange(len(rows.std))
    stops, counts = starts + rows.step, np.ones(len(starts), dtype=bool)
    if stretches.sections is not None:
        by_number = replace(stretches, exclude=[*stretches.excluded_numbers])
        counts[:] = False
        for section in counted(find_sections([recording], lambda _: (), by_number, ctx)):
            counts |= (starts >= section.start_s) & (stops <= section.stop_s)
    elif stretches.excluded_numbers:
        warn_ignored("exclude", "no sections are numbered; give times, as in [[40, 42.5]]", ctx)
    for start, stop in stretches.excluded_times:
        if not (inside := (stops > start) & (starts < stop)).any():
            warn_ignored("exclude", f"the record has no samples from {start:g} to {stop:g} s", ctx)
        counts &= ~inside
    return counts


def _rows(recording: Recording, pair: Pair | None, ctx: Context) -> tuple[HeatRows, Channel]:
    refuse_high_pass(recording, "the slow error that heat causes")
    if cutoff := recording.metadata.get("lowpass_hz"):
        ctx.warn(
            "filtered_first",
            f"{recording.name} was low-pass filtered at {cutoff:g} Hz, so the heat of any faster "
            "vibration is left out and the gains are too large; fit the samples as they were "
            "recorded",
        )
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
    else:
        head = next(recording.blocks([sensor.name], block))[sensor.name]
        check_readings(np.asarray(head, float)[:, None], [sensor], recording, ctx)
    return replace(rows, zero=Timeline(recording).seconds(0)), sensor


def _check_reference(rows: HeatRows, pair: Pair, ctx: Context) -> None:
    """Check sign and unit, if the loads are slow enough for the rows to show them."""
    both = np.array([rows.powers[:, 0], rows.reference])
    both = both[:, np.isfinite(both).all(axis=0)]
    if both.shape[1] > FEWEST_ROWS:
        (sensed, common), (_, referenced) = np.cov(both)
        if common**2 > _SAME_MOTION * sensed * referenced and sensed > 1e-4 * np.ptp(rows.squares):
            check_gain(common / referenced, pair, ctx)
