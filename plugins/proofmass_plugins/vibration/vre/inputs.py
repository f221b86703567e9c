"""The nonlinearity and the vibration that the user gives, checked against each other."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Polynomial

from proofmass import Context, DataError, Estimate, Recording, UsageError, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sensors.channels import REFERENCE, find_channels
from proofmass_plugins.toolkit.sensors.checks import check_readings, note_unused
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.vibration import polynomial as poly
from proofmass_plugins.vibration.pairs import ACCELERATION, in_si, is_high_passed, refuse_high_pass
from proofmass_plugins.vibration.polynomial import Compensation
from proofmass_plugins.vibration.vre.effects import Nonlinearity

_MARGIN = 0.05  # of the calibrated span; noise alone takes readings a little beyond it
_CHECKED_SAMPLES = 1 << 20


def calibrated_sensor(source: Estimate, level: float) -> Nonlinearity:
    """Take the nonlinearity from a burst test's compensating polynomial."""
    model = Compensation.of(source)
    physical = source.settings["input_unit"] == ACCELERATION
    return Nonlinearity(
        model.readings, model, 1.0 if physical else float(model.slope(model.readings(level)))
    )


def check_vibration(vibration: Recording, are_readings: bool, ctx: Context) -> None:
    """Say what of a recording is unused or faulty, and what a high-pass filter took from it."""
    (channel,) = find_channels(vibration, counts=(1,))
    note_unused([vibration], [channel], ctx)
    if head := next(vibration.blocks([channel.name], _CHECKED_SAMPLES), None):
        check_readings(np.asarray(head[channel.name], float)[:, None], [channel], vibration, ctx)
    if with_role(vibration, REFERENCE):
        warn_ignored("reference", "the VRE is predicted from `channels` alone", ctx)
    if are_readings:
        refuse_high_pass(vibration, "the offset about which `calibration` holds")
    elif is_high_passed(vibration):
        ctx.warn(
            "filtered_first",
            f"`band_hz` removes the mean of {vibration.name}, so the VRE is that about zero, "
            "without gravity or any other steady acceleration",
        )


def acceleration_range(
    vibration: Recording | None, amplitude: float | None, level: float
) -> tuple[float, float]:
    """Give the range of accelerations over which a stated response is inverted."""
    peak = amplitude or units.STANDARD_GRAVITY
    ends = [level - peak, level + peak] if amplitude or not vibration else []
    for values in _values(vibration, ACCELERATION) if vibration else ():
        ends += [values.min(), values.max()]
    if not ends or min(ends) == max(ends):
        raise DataError("the recording holds no vibration", "check `channels`")
    return min(ends), max(ends)


def stated_sensor(response: Array, low: float, high: float, order: int | None) -> Nonlinearity:
    """Invert a stated response between two accelerations."""
    grid = np.linspace(low, high, 501)
    slopes = Polynomial(response).deriv()(grid) if len(response) > 1 else np.zeros(1)
    if not (np.all(slopes > 0) or np.all(slopes < 0)):
        raise UsageError(
            f"this response has no inverse from {low:.3g} to {high:.3g} m/s², since it does not "
            f"rise or fall throughout",
            "give the coefficients lowest first and in SI, such as [0, 1, 1e-4], "
            "or use a smaller vibration",
        )
    respond, order = Polynomial(response), order or min(len(response) - 1, 15)
    c, readings = poly.inverse_polynomial(respond, low, high, order), respond(grid)
    covariance = np.zeros((order + 1, order + 1))
    covariance[0, 0] = np.mean((Polynomial(c)(readings) - grid) ** 2)  # the inverse's own error
    return Nonlinearity(respond, Compensation(c, (readings.min(), readings.max()), covariance), 1.0)


def _values(vibration: Recording, unit: str | None, size: int | None = None) -> Iterator[Array]:
    (channel,) = find_channels(vibration, counts=(1,))
    if units.si(channel.unit) != unit and {channel.unit, unit} - {None, "raw", "count"}:
        raise DataError(
            f"'{channel.name}' is in {channel.unit or 'no stated unit'}, but the nonlinearity "
            f"takes {unit or 'raw readings'}",
            "state the channel's unit with --set unit=..., or give a recording in that unit",
        )
    for block in vibration.blocks([channel.name], size):
        if (known := np.isfinite(block[channel.name])).any():
            yield in_si(block[channel.name][known], channel)


def vibration_blocks(
    vibration: Recording,
    sensor: Nonlinearity,
    source: Estimate | None,
    ctx: Context,
    size: int | None = None,
) -> Iterator[tuple[Array, Array]]:
    """Yield the accelerations and the readings."""
    if cutoff := vibration.metadata.get("lowpass_hz"):
        ctx.warn(
            "filtered_first",
            f"{vibration.name} was low-pass filtered at {cutoff:g} Hz, so the VRE of any faster "
            f"vibration is left out; give the samples as they were recorded",
        )
    for values in _values(
        vibration, source.settings["input_unit"] if source else ACCELERATION, size
    ):
        pair = (sensor.model(values), values) if source else (values, sensor.respond(values))
        check_range(sensor, pair[1], "the recording", ctx)
        yield pair


def check_range(sensor: Nonlinearity, readings: Array, what: str, ctx: Context) -> None:
    """Warn of readings beyond the polynomial's range, and refuse those that it cannot invert."""
    low, high = sensor.model.domain
    remedy = "use a smaller vibration, or repeat the burst test at this amplitude"
    if np.isnan(readings).any():
        raise DataError(f"{what} reaches far beyond the polynomial's range", remedy)
    if max(low - readings.min(), readings.max() - high) > _MARGIN * (high - low):
        ctx.warn(
            "beyond_range",
            f"{what} goes beyond the range over which the polynomial was fitted, where its error "
            f"may far exceed its uncertainty; {remedy}",
        )
