"""The step of the recipe ``vre``."""

from typing import Annotated

import numpy as np
from pydantic import Field

from proofmass import (
    Context,
    Estimate,
    InputFile,
    Positive,
    Recording,
    UsageError,
    step,
    units,
)
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.models.calibration_file import read_calibration
from proofmass_plugins.vibration.pairs import ACCELERATION
from proofmass_plugins.vibration.vre import effects
from proofmass_plugins.vibration.vre.inputs import (
    acceleration_range,
    calibrated_sensor,
    check_vibration,
    stated_sensor,
    vibration_blocks,
)
from proofmass_plugins.vibration.vre.report import add_recorded, sine_results, vre_estimate

_FILTERED_SAMPLES = 1 << 19


@step(version=1)
def predict_vre(
    vibration: Recording | None = None,
    *,
    ctx: Context,
    polynomial: list[float] | None = None,
    calibration: InputFile | None = None,
    amplitude: Positive | None = None,
    frequency_hz: Positive = 10.0,
    level: float = 0.0,
    order: Annotated[int, Field(ge=1, le=15)] | None = None,
) -> Estimate:
    """Give the VRE of a known nonlinearity under a sine or a recorded vibration, and its inverse.

    With `polynomial`, a recording is taken as the true acceleration. With `calibration`, it is
    taken as that sensor's own readings.

    Parameters
    ----------
    polynomial
        The sensor's response, a0 to an: reading = Σ a[k] acceleration^k, both in m/s².
    calibration
        Instead of that, the calibration.json of a burst test.
    amplitude
        The sine's peak in m/s². By default √2 times the rms of the recording, else that of the
        burst test, else 1 g.
    frequency_hz
        The sine's frequency. It only labels the harmonics, cut-offs and sample rates.
    level
        The steady acceleration under the sine, in m/s².
    order
        The order of the inverse of `polynomial`. By default the same as its own.
    """
    if (polynomial is None) == (calibration is None):
        raise UsageError(
            f"the nonlinearity is given {'twice' if calibration else 'nowhere'}",
            f"give either the response's coefficients with {ctx.setting('polynomial')}, or a burst "
            f"test's result with {ctx.setting('calibration')}",
        )
    source = read_calibration(ctx.path(calibration)) if calibration else None
    if vibration:
        check_vibration(vibration, source is not None, ctx)
        if level and not amplitude:
            warn_ignored("level", "without `amplitude` the sine has the recording's mean", ctx)
    if source:
        if order:
            warn_ignored("order", "the inverse is that of `calibration`", ctx)
        sensor, settings = calibrated_sensor(source, level), dict(source.settings)
    else:
        low, high = acceleration_range(vibration, amplitude, level)
        sensor = stated_sensor(np.array(polynomial), low, high, order)
        settings = sensor.model.settings("acceleration", ACCELERATION)
    unit, recorded = settings["input_unit"], None
    if vibration:
        recorded = effects.recorded_vre(sensor, vibration_blocks(vibration, sensor, source, ctx))
        if not amplitude:
            amplitude, level = np.sqrt(2) * recorded.rms, recorded.level
    tested = source.derived.get("amplitude") if source else None
    amplitude = amplitude or (float(tested.value) if tested else units.STANDARD_GRAVITY)
    fields = sine_results(sensor, amplitude, level, frequency_hz, source is not None, ctx)
    if vibration and recorded:
        first = next(vibration_blocks(vibration, sensor, source, ctx, _FILTERED_SAMPLES))
        add_recorded(fields, sensor, recorded, first, vibration.even_rate(), source is not None)
    return vre_estimate(sensor, source, polynomial, unit, settings, fields)
