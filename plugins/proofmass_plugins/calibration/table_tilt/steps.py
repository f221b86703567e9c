"""The ``table_tilt`` step: how far a turntable is from level, from rests around one turn."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Axis,
    Context,
    DataError,
    Dataset,
    Estimate,
    Plot,
    Positive,
    Quantity,
    Series,
    Table,
    step,
    units,
)
from proofmass.fitting import coverage_factor, least_squares, propagate
from proofmass_plugins.calibration.turntable import runs
from proofmass_plugins.calibration.turntable.mountings import Written, parse_mounting
from proofmass_plugins.calibration.turntable.runs import Run
from proofmass_plugins.calibration.turntable.speed import (
    reference_channel,
    reference_for,
    with_reference,
)
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.gravity import local_gravity
from proofmass_plugins.toolkit.models.calibrated import calibrated
from proofmass_plugins.toolkit.plots import trace_plot
from proofmass_plugins.toolkit.sensors.channels import holding
from proofmass_plugins.toolkit.sensors.loading import SensorData

Array = NDArray[np.float64]
_TURN = np.linspace(0, 2 * np.pi, 181)
_RESTING = 0.01  # rad: the table turns less than this during a rest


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
    gravity: Positive | None = None,
    latitude_deg: float | None = None,
    height: float = 0.0,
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
    gravity, latitude_deg, height
        Local gravity in m/s², or the latitude and the height in metres to compute it from.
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
    every = list(runs.split_runs(sensor, None))
    if angles_deg:
        readings = _rests(every, sensor, len(angles_deg))
        angles = np.radians(angles_deg)
    else:
        angles, readings = _measured_rests(every, sensor, data, counts_per_rev, ctx)
    _require_spread(angles, every, sensor)
    frame = parse_mounting(mounting, None, False).frame
    one_g = units.convert(local_gravity(gravity, latitude_deg, height), "m/s^2", sensor.unit or "")
    on_table = readings @ frame / one_g
    if on_table[:, 2].mean() < 0.9:
        raise DataError(
            f"the axis that the mounting has up reads {on_table[:, 2].mean():.2f} g, not 1 g",
            f"say how the sensor sits with {ctx.setting('mounting')}, such as `+x in +z up`",
        )
    return _estimate(angles, on_table[:, :2], sign, ctx)


def _rests(every: Sequence[Run], sensor: SensorData, count: int) -> Array:
    """Average each file if there is an angle for each, and else each row or rest."""
    if len(every) == count:
        return np.array([np.nanmean(run.raw, axis=0) for run in every])
    spans = [
        find_rests(run.raw, run.rate) if run.rate else [(i, i + 1) for i in range(len(run.raw))]
        for run in every
    ]
    means = [r.raw[a:b].mean(axis=0) for r, own in zip(every, spans, strict=True) for a, b in own]
    if len(means) != count:
        raise DataError(
            f"{count} angles are listed, but the data hold {len(means)} rests",
            "list one for each rest, record each angle in its own file, or name the `reference`",
            plots=[trace_plot(every[0].time, every[0].raw, sensor.names, sensor.unit, spans[0])],
        )
    return np.array(means)


def _measured_rests(
    every: Sequence[Run],
    sensor: SensorData,
    data: Dataset,
    counts_per_rev: float | None,
    ctx: Context,
) -> tuple[Array, Array]:
    angles, readings = [], []
    for run in every:
        holder = reference_for(run.recording, sensor.recordings, data)
        name, scale, is_angle = reference_channel(holder, counts_per_rev)
        if not is_angle:
            raise DataError(f"'{name}' is a speed, not an angle", "list the `angles_deg` instead")
        if run.rate is None:
            angles += list(scale * holder[name])
            readings += list(run.raw)
            continue
        runs.measure(run, sensor, data, counts_per_rev, 1.0, ctx)
        runs.find_stretches(run, 1.0, ramps=False)
        for rest in run.stretches:
            if not rest.flag and abs(rest.speed) * rest.weight / run.rate < _RESTING:
                angles.append(rest.angle)
                readings.append(rest.reading)
    return np.array(angles), np.array(readings).reshape(-1, 3)


def _require_spread(angles: Array, every: Sequence[Run], sensor: SensorData) -> None:
    turned = np.exp(1j * angles[np.isfinite(angles)])
    if len(turned) < 3 or abs(turned.mean()) > 0.95:
        used = [(stretch.start, stretch.stop) for stretch in every[0].stretches]
        raise DataError(
            f"{len(turned)} rests were found, "
            f"{'too few' if len(turned) < 3 else 'all at one angle'}",
            "rest the table at three or more angles around a turn; eight are good",
            plots=[trace_plot(every[0].time, every[0].raw, sensor.names, sensor.unit, used)],
        )


def _estimate(angles: Array, level: Array, sign: float, ctx: Context) -> Estimate:
    """Fit the inward and forward readings, in g, shape (n, 2)."""

    def design(angle: Array) -> Array:
        cos, sin, one = np.cos(angle), np.sin(angle), np.ones(len(angle))
        # Moving towards the high side reads positive, and inward points away from the sensor.
        return np.array([[-cos, -sin, one, 0 * one], [-sign * sin, sign * cos, 0 * one, one]])

    fit = least_squares(np.hstack(list(design(angles))).T, level.T.ravel())
    slope, covariance = np.degrees(fit.values[:2]), np.degrees(1) ** 2 * fit.covariance[:2, :2]
    size, high = np.hypot(*slope), np.degrees(np.arctan2(slope[1], slope[0]))
    _, spread = propagate(
        lambda s: [
            np.hypot(*s),
            np.degrees(np.angle(complex(*s) * np.exp(-1j * np.radians(high)))),
        ],
        slope,
        covariance,
    )
    u = np.sqrt(np.diag(spread))
    half = coverage_factor(fit.dof) * u[0]
    shown = size > 1.25 * half  # 95 % in two dimensions is a quarter wider than in one
    verdict = (
        f"The table is tilted by {size:.3g}° ± {half:.2g}° (95 %), highest at {high % 360:.0f}°."
    )
    if not shown:
        verdict = f"No tilt shows: the table is level to within {size + half:.2g}° (95 %)."
        ctx.warn(
            "undetermined",
            "no tilt stands out from the scatter, so it has no direction; if the plot shows a "
            "wave all the same, check `clockwise` and `mounting`",
        )
    derived = {
        "tilt": Quantity(size, "deg", u[0], ((size - half) * shown, size + half), "from level"),
        "high_side": Quantity(
            high % 360 if shown else np.nan, "deg", u[1], None, "where the sensor is highest"
        ),
    }
    about = "the rise towards the sensor's place at these table angles"
    return Estimate(
        {"slope": Quantity(slope, "deg", description=about, labels=["0°", "90°"])},
        covariance,
        fit.dof,
        derived,
        {"rests": len(angles)},
        {"rests": _table(angles, level)},
        [
            _plot(
                angles,
                level - fit.values[2:],
                design(_TURN)[:, :2].transpose(0, 2, 1) @ fit.values[:2],
            )
        ],
        "Tilt of the table",
        verdict,
    )


def _table(angles: Array, level: Array) -> Table:
    columns = {"angle": angles, "inward": level[:, 0], "forward": level[:, 1]}
    return Table({k: Quantity(np.degrees(v), "deg") for k, v in columns.items()}, "Rests")


def _plot(angles: Array, level: Array, curves: Array) -> Plot:
    series = []
    for name, points, curve in zip(("inward", "forward"), level.T, curves, strict=True):
        series.append(Series(np.degrees(angles) % 360, np.degrees(points), name, "points"))
        series.append(Series(np.degrees(_TURN), np.degrees(curve), name))
    return Plot(
        "Slope around the turn",
        Axis("table angle", "deg"),
        Axis("slope at the sensor, less its mean", "deg"),
        series,
        "A tilted table gives two equal waves a quarter turn apart. Other shapes mean a wobbling "
        "bearing, drift, or a wrong `mounting` or `clockwise`.",
    )
