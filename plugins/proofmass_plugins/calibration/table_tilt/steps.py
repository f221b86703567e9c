"""The ``table_tilt`` step: how far a turntable is from level, from rests around one turn."""

from collections.abc import Sequence

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    Positive,
    step,
    units,
)
from proofmass_plugins.calibration.table_tilt.fit import fit_tilt
from proofmass_plugins.calibration.table_tilt.report import estimate_of
from proofmass_plugins.calibration.turntable import runs
from proofmass_plugins.calibration.turntable.mountings import Written, parse_mounting
from proofmass_plugins.calibration.turntable.runs import TableRun
from proofmass_plugins.calibration.turntable.speed import (
    reference_channel,
    reference_for,
    with_reference,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.models.calibrated import calibrated
from proofmass_plugins.toolkit.plots import trace_plot
from proofmass_plugins.toolkit.sensors.channels import holding
from proofmass_plugins.toolkit.sensors.loading import SensorData

_RESTING = 0.01  # rad: the table turns less than this during a rest
_LEAST_UP_G = 0.9  # a smaller reading along "up" means a wrong mounting or calibration
_ONE_ANGLE = 0.95  # the mean of the angles' unit vectors is this long if they lie within about 30°


@step(version=2)
def table_tilt(
    data: Dataset,
    ctx: Context,
    calibration: Estimate | None = None,
    *,
    mounting: Written = "+x in +z up",
    angles_deg: list[float] | None = None,
    counts_per_rev: Positive | None = None,
    clockwise: bool = False,
    site: Site,
) -> Estimate:
    """Estimate a turntable's own tilt from an accelerometer at rest at several table angles.

    The sensor's offset and the error of its mounting turn with the table, so they drop out. Raw
    readings need the `calibration` input; a rough one will do.

    Parameters
    ----------
    mounting
        How the sensor sits on the table, as for `turntable_plateaus`.
    angles_deg
        The table's angle for each file, row or rest in order, instead of a `reference` channel.
    counts_per_rev
        The encoder's counts in one revolution, after quadrature decoding.
    clockwise
        Whether the angle grows clockwise, seen from above.
    """
    data = with_reference(data, False)
    if calibration:
        holders = holding(data)
        data = Dataset(
            calibrated(r, calibration, ctx, uncertainty=False) if r in holders else r for r in data
        )
    sensor, sign = runs.sensor_on_table(data, False), -1.0 if clockwise else 1.0
    if len(sensor.names) != 3 or not units.compatible(sensor.unit, "m/s^2"):
        raise DataError(
            f"the tilt needs three channels of acceleration, not {len(sensor.names)} in "
            f"{sensor.unit or 'no stated unit'}",
            "state their `unit`, or give a calibration with --set calibration=FILE",
        )
    all_runs = list(runs.split_runs(sensor, None))
    if angles_deg:
        readings = _rests(all_runs, sensor, len(angles_deg))
        angles = np.radians(angles_deg)
    else:
        angles, readings = _measured_rests(all_runs, sensor, data, counts_per_rev, ctx)
    _require_angles(angles, all_runs, sensor)
    frame = parse_mounting(mounting, None, False).frame
    one_g = units.convert(site.local_gravity, "m/s^2", sensor.unit or "")
    on_table = readings @ frame / one_g
    if on_table[:, 2].mean() < _LEAST_UP_G:
        raise DataError(
            f"the axis that the mounting has up reads {on_table[:, 2].mean():.2f} g, not 1 g",
            f"say how the sensor sits with {ctx.setting('mounting')}, such as `+x in +z up`",
        )
    return estimate_of(fit_tilt(angles, on_table[:, :2], sign), ctx)


def _rests(all_runs: Sequence[TableRun], sensor: SensorData, count: int) -> Array:
    """Average each file if there is an angle for each, and else each row or rest."""
    if len(all_runs) == count:
        return np.array([np.nanmean(run.raw, axis=0) for run in all_runs])
    spans = [
        find_rests(run.raw, run.rate) if run.rate else [(i, i + 1) for i in range(len(run.raw))]
        for run in all_runs
    ]
    means = [
        r.raw[a:b].mean(axis=0) for r, own in zip(all_runs, spans, strict=True) for a, b in own
    ]
    if len(means) != count:
        raise DataError(
            f"{count} angles are listed, but the data hold {len(means)} rests",
            "list one for each rest, record each angle in its own file, or name the `reference`",
            plots=[
                trace_plot(all_runs[0].time, all_runs[0].raw, sensor.names, sensor.unit, spans[0])
            ],
        )
    return np.array(means)


def _measured_rests(
    all_runs: Sequence[TableRun],
    sensor: SensorData,
    data: Dataset,
    counts_per_rev: float | None,
    ctx: Context,
) -> tuple[Array, Array]:
    angles, readings = [], []
    for run in all_runs:
        reference = reference_for(run.recording, sensor.recordings, data)
        name, scale, is_angle = reference_channel(reference, counts_per_rev)
        if not is_angle:
            raise DataError(f"'{name}' is a speed, not an angle", "list the `angles_deg` instead")
        if run.rate is None:
            angles += list(scale * reference[name])
            readings += list(run.raw)
            continue
        runs.measure(run, sensor, data, counts_per_rev, 1.0, ctx)
        runs.find_stretches(run, 1.0, ramps=False)
        for rest in run.stretches:
            if not rest.flag and abs(rest.speed) * rest.weight / run.rate < _RESTING:
                angles.append(rest.angle)
                readings.append(rest.reading)
    return np.array(angles), np.array(readings).reshape(-1, 3)


def _require_angles(angles: Array, all_runs: Sequence[TableRun], sensor: SensorData) -> None:
    turned = np.exp(1j * angles[np.isfinite(angles)])
    if len(turned) < 3 or abs(turned.mean()) > _ONE_ANGLE:
        used = [(stretch.start, stretch.stop) for stretch in all_runs[0].stretches]
        raise DataError(
            f"{len(turned)} rests were found, "
            f"{'too few' if len(turned) < 3 else 'all at one angle'}",
            "rest the table at three or more angles around a turn; eight are good",
            plots=[trace_plot(all_runs[0].time, all_runs[0].raw, sensor.names, sensor.unit, used)],
        )
