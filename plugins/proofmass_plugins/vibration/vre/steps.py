"""The step of the recipe ``vre``."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray
from pydantic import Field

from proofmass import (
    Context,
    DataError,
    Estimate,
    InputFile,
    Positive,
    Quantity,
    Recording,
    UsageError,
    step,
    units,
)
from proofmass_plugins.toolkit.models.calibration_file import read_calibration
from proofmass_plugins.toolkit.sensors.channels import find_channels
from proofmass_plugins.vibration import polynomial as poly
from proofmass_plugins.vibration.pairs import ACCELERATION, in_si
from proofmass_plugins.vibration.polynomial import Compensation
from proofmass_plugins.vibration.vre import effects, report
from proofmass_plugins.vibration.vre.effects import Nonlinearity

Array = NDArray[np.float64]
_MARGIN = 0.05  # of the calibrated span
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
    if source:
        sensor, settings = _calibrated(source, level), dict(source.settings)
    else:
        low, high = _span(vibration, amplitude, level)
        sensor = _stated(np.array(polynomial), low, high, order)
        settings = sensor.model.settings("acceleration", ACCELERATION)
    unit, recorded = settings["input_unit"], None
    if vibration:
        recorded = effects.recorded_vre(sensor, _blocks(vibration, sensor, source, ctx))
        if not amplitude:
            amplitude, level = np.sqrt(2) * recorded.rms, recorded.level
    tested = source.derived.get("amplitude") if source else None
    amplitude = amplitude or (float(tested.value) if tested else units.STANDARD_GRAVITY)
    fields = _for_sine(sensor, amplitude, level, frequency_hz, source is not None, ctx)
    if vibration and recorded:
        first = next(_blocks(vibration, sensor, source, ctx, _FILTERED_SAMPLES))
        _add_recorded(fields, sensor, recorded, first, vibration.even_rate(), source is not None)
    return _estimate(sensor, source, polynomial, unit, settings, fields)


def _calibrated(source: Estimate, level: float) -> Nonlinearity:
    model = Compensation.of(source)
    physical = source.settings["input_unit"] == ACCELERATION
    return Nonlinearity(
        model.readings, model, 1.0 if physical else float(model.slope(model.readings(level)))
    )


def _span(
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


def _stated(response: Array, low: float, high: float, order: int | None) -> Nonlinearity:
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
    covariance[0, 0] = np.mean((Polynomial(c)(readings) - grid) ** 2)  # all that the inverse misses
    return Nonlinearity(respond, Compensation(c, (readings.min(), readings.max()), covariance), 1.0)


def _values(vibration: Recording, unit: str | None, size: int | None = None) -> Iterator[Array]:
    (channel,) = find_channels(vibration, counts=(1,))
    if units.si(channel.unit) != unit and {channel.unit, unit} - {None, "raw", "count"}:
        raise DataError(
            f"'{channel.name}' is in {channel.unit or 'no stated unit'}, but the nonlinearity "
            f"takes "
            f"{unit or 'raw readings'}",
            "state the channel's unit with --set unit=..., or give a recording in that unit",
        )
    for block in vibration.blocks([channel.name], size):
        if (known := np.isfinite(block[channel.name])).any():
            yield in_si(block[channel.name][known], channel)


def _blocks(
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
        _check_range(sensor, pair[1], "the recording", ctx)
        yield pair


def _check_range(sensor: Nonlinearity, readings: Array, what: str, ctx: Context) -> None:
    low, high = sensor.model.domain
    remedy = "use a smaller vibration, or repeat the burst test at this amplitude"
    if np.isnan(readings).any():
        raise DataError(f"{what} reaches far beyond the polynomial's range", remedy)
    if max(low - readings.min(), readings.max() - high) > _MARGIN * (high - low):
        ctx.warn(
            "beyond_range",
            f"{what} goes beyond the range over which the polynomial was fitted, where it may be "
            f"far more wrong than its uncertainty says; {remedy}",
        )


def _for_sine(
    sensor: Nonlinearity,
    amplitude: float,
    level: float,
    frequency: float,
    uncertain: bool,
    ctx: Context,
) -> dict[str, Any]:
    model, wave = sensor.model, poly.sine(amplitude, level)
    readings, count = sensor.respond(wave), max(len(model.c) - 1, 5)
    _check_range(sensor, readings, f"a sine of {amplitude:.3g} m/s²", ctx)
    amplitudes = np.linspace(0, amplitude, 81)
    shifts = sensor.respond(poly.sine(amplitudes, level)).mean(axis=1)
    curve = sensor.gain * (shifts - shifts[0])
    u = abs(sensor.gain) * poly.sine_vre(model, amplitudes, level)[1] if uncertain else None
    before = sensor.gain * poly.harmonics(readings, count)[1:]
    spread = abs(sensor.gain) * model.spread(
        poly.harmonics(model.sensitivities(readings), count)[1:]
    )
    derived = poly.vre_quantities(
        curve[-1], None if u is None else u[-1], amplitude / np.sqrt(2), amplitude
    )
    derived["amplitude"] = Quantity(amplitude, ACCELERATION, description="the sine's peak")
    about = "of sin kωt for odd k and of cos kωt for even k"
    labels = [str(k) for k in range(1, count + 1)]
    derived["harmonics"] = Quantity(
        before, ACCELERATION, spread if uncertain else None, None, about, labels
    )
    after = poly.harmonics(model(readings) - wave, count)
    if not uncertain:  # a calibration undoes itself, which says nothing
        derived["vre_compensated"] = Quantity(
            after[0], ACCELERATION, description="what the inverse leaves"
        )
    tables = {
        "filtering": report.filter_table(sensor, amplitude, level, frequency, count),
        "sampling": report.sampling_table(sensor, amplitude, level, frequency),
    }
    plots = [
        report.curve_plot(amplitudes, curve, u),
        report.harmonic_plot(before, None if uncertain else after[1:]),
        report.filter_plot(tables["filtering"], curve[-1]),
        report.sampling_plot(tables["sampling"]),
    ]
    verdict = f"A sine of {amplitude:.4g} m/s² peak {_shift(derived)}"
    return {"derived": derived, "tables": tables, "plots": plots, "verdict": verdict}


def _shift(derived: dict[str, Quantity]) -> str:
    per = derived.get("vre_per_g2_rms")
    return f"shifts the mean reading by {derived['vre'].value:.4g} m/s²" + (
        f", which is {per.value:.4g} µg/g² rms." if per else "."
    )


def _add_recorded(
    fields: dict[str, Any],
    sensor: Nonlinearity,
    recorded: effects.Recorded,
    first: tuple[Array, Array],
    rate: float,
    uncertain: bool,
) -> None:
    """Put the recording's VRE first; the sine's stays, under other names."""
    sine = {name.replace("vre", "sine_vre"): value for name, value in fields["derived"].items()}
    own = poly.vre_quantities(recorded.vre, recorded.u if uncertain else None, recorded.rms, None)
    own["rms"] = Quantity(recorded.rms, ACCELERATION, description="of the recorded vibration")
    tables = report.recording_tables(sensor, *first, rate)
    fields["derived"], fields["tables"] = own | sine, fields["tables"] | tables
    fields["plots"][2:] = [
        report.filter_plot(tables["recording_filtering"], recorded.vre),
        report.decimation_plot(tables["recording_sampling"]),
    ]
    fields["verdict"] = (
        f"The recorded {recorded.rms:.4g} m/s² rms {_shift(own)} {fields['verdict']}"
    )


def _estimate(
    sensor: Nonlinearity,
    source: Estimate | None,
    stated: list[float] | None,
    unit: str | None,
    settings: dict[str, Any],
    fields: dict[str, Any],
) -> Estimate:
    model, order = sensor.model, len(sensor.model.c) - 1
    response = stated or poly.inverse_polynomial(model, *model.domain, order)
    fields["derived"]["a"] = poly.coefficient_quantity(
        np.array(response), unit, ACCELERATION, "reading = Σ a[k] acceleration^k"
    )
    c = poly.coefficient_quantity(model.c, ACCELERATION, unit, "acceleration = Σ c[k] reading^k")
    powers = poly.to_powers(order, model.domain)
    covariance = powers @ model.covariance @ powers.T
    title = "Vibration rectification"
    return Estimate(
        {"c": c}, covariance, title=title, model=poly.MODEL, settings=settings, **fields
    )
