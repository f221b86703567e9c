"""The ``read_sweep`` and ``thermal_bias`` steps."""

from typing import Annotated

from pydantic import Field

from proofmass import Context, Dataset, Estimate, Unit, step
from proofmass_plugins.calibration.thermal_bias.fit import HIGHEST_ORDER
from proofmass_plugins.calibration.thermal_bias.report import warn
from proofmass_plugins.calibration.thermal_bias.results import estimate
from proofmass_plugins.calibration.thermal_bias.sensors import find_sensors, fit_curve
from proofmass_plugins.toolkit.poses.stretches import require_steady_part
from proofmass_plugins.toolkit.reading.dataset import read_dataset
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.checks import note_unused
from proofmass_plugins.toolkit.sensors.thermometer import is_thermometer


@step(version=1)
def read_sweep(ctx: Context, *, reading: Reading, stretches: Stretches) -> Dataset:
    """Open the files as `read` does, but keep their thermometers even if `channels` is given."""
    return read_dataset(reading, stretches, ctx, spared=is_thermometer)


@step(version=1)
def thermal_bias(
    data: Dataset,
    ctx: Context,
    *,
    temperature: str | None = None,
    temperature_unit: Unit | None = None,
    order: Annotated[int, Field(ge=1, le=HIGHEST_ORDER)] | None = None,
    reference_temperature: float = 25.0,
) -> Estimate:
    """Fit the bias of a still accelerometer, gyroscope or both against temperature.

    Parameters
    ----------
    temperature
        The thermometer's channel. By default it is found by its name or unit.
    temperature_unit
        Its unit, if the file does not state it.
    order
        The polynomial's degree, 1 to 5. By default the lowest that predicts the parts of the
        sweep left out of a fit about as well as any.
    reference_temperature
        The temperature in °C about which the polynomial is written.
    """
    for recording in data:
        require_steady_part(recording)
    sensors = find_sensors(data)
    note_unused(data, [c for s in sensors.values() for own in s.channels for c in own], ctx)
    thermometer = temperature, temperature_unit
    curves = [
        fit_curve(prefix, sensor, data, thermometer, order, reference_temperature, ctx)
        for prefix, sensor in sensors.items()
    ]
    for curve in curves:
        warn(curve, ctx)
    return estimate(curves)
