"""The estimate and the tables of the recipe ``vre``, for a sine and for a recording."""

from typing import Any

import numpy as np

from proofmass import Context, Estimate, Quantity, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import with_headline
from proofmass_plugins.vibration import polynomial as poly
from proofmass_plugins.vibration.pairs import ACCELERATION
from proofmass_plugins.vibration.vre import effects, plots
from proofmass_plugins.vibration.vre.effects import Nonlinearity
from proofmass_plugins.vibration.vre.inputs import check_range

_SAMPLES_PER_PERIOD = np.array([1, 2, 3, 4, 5, 6, 8, 10, 20, 50, 100])
_HEADLINE = {
    "VRE": ("vre", "mg"),
    "VRE per g² rms": ("vre_per_g2_rms",),
    "vibration, rms": ("rms", "g"),
    "VRE of the sine": ("sine_vre", "mg"),
    "peak of the sine": ("amplitude", "g"),
}


def sine_results(
    sensor: Nonlinearity,
    amplitude: float,
    level: float,
    frequency: float,
    uncertain: bool,
    ctx: Context,
) -> dict[str, Any]:
    """Give the estimate's fields for a sine. ``uncertain`` says that the model has a covariance."""
    model, wave = sensor.model, poly.sine(amplitude, level)
    readings, count = sensor.respond(wave), max(len(model.c) - 1, 5)
    check_range(sensor, readings, f"a sine of {amplitude:.3g} m/s²", ctx)
    amplitudes = np.linspace(0, amplitude, 81)
    shifts = sensor.respond(poly.sine(amplitudes, level)).mean(axis=1)
    curve = sensor.gain * (shifts - shifts[0])
    u = abs(sensor.gain) * poly.sine_vre(model, amplitudes, level)[1] if uncertain else None
    before = sensor.gain * poly.harmonics(readings, count)[1:]
    harmonics_u = abs(sensor.gain) * model.uncertainty(
        poly.harmonics(model.sensitivities(readings), count)[1:]
    )
    derived = poly.vre_quantities(
        curve[-1], None if u is None else u[-1], amplitude / np.sqrt(2), amplitude
    )
    derived["amplitude"] = Quantity(amplitude, ACCELERATION, description="the sine's peak")
    about = "of sin kωt for odd k and of cos kωt for even k"
    labels = [str(k) for k in range(1, count + 1)]
    derived["harmonics"] = Quantity(
        before, ACCELERATION, harmonics_u if uncertain else None, None, about, labels
    )
    after = poly.harmonics(model(readings) - wave, count)
    if not uncertain:  # a calibration inverts itself exactly, which proves nothing
        derived["vre_compensated"] = Quantity(
            after[0], ACCELERATION, description="the VRE left after compensation"
        )
    tables = {
        "filtering": filter_table(sensor, amplitude, level, frequency, count),
        "sampling": sampling_table(sensor, amplitude, level, frequency),
    }
    figures = [
        plots.curve_plot(amplitudes, curve, u),
        plots.harmonic_plot(before, None if uncertain else after[1:]),
        plots.filter_plot(tables["filtering"], curve[-1]),
        plots.sampling_plot(tables["sampling"]),
    ]
    verdict = f"A sine of {amplitude:.4g} m/s² peak {_shift(derived)}"
    return {"derived": derived, "tables": tables, "plots": figures, "verdict": verdict}


def _shift(derived: dict[str, Quantity]) -> str:
    per = derived.get("vre_per_g2_rms")
    return f"shifts the mean reading by {derived['vre'].value:.4g} m/s²" + (
        f", which is {per.value:.4g} µg/g² rms." if per else "."
    )


def add_recorded(
    fields: dict[str, Any],
    sensor: Nonlinearity,
    recorded: effects.RecordedVre,
    first: tuple[Array, Array],
    rate: float,
    uncertain: bool,
) -> None:
    """Put the recording's VRE first; the sine's stays, under other names."""
    sine = {name.replace("vre", "sine_vre"): value for name, value in fields["derived"].items()}
    own = poly.vre_quantities(recorded.vre, recorded.u if uncertain else None, recorded.rms, None)
    own["rms"] = Quantity(recorded.rms, ACCELERATION, description="of the recorded vibration")
    tables = recording_tables(sensor, *first, rate)
    fields["derived"], fields["tables"] = own | sine, fields["tables"] | tables
    fields["plots"][2:] = [
        plots.filter_plot(tables["recording_filtering"], recorded.vre),
        plots.decimation_plot(tables["recording_sampling"]),
    ]
    fields["verdict"] = (
        f"The recorded {recorded.rms:.4g} m/s² rms {_shift(own)} {fields['verdict']}"
    )


def vre_estimate(
    sensor: Nonlinearity,
    source: Estimate | None,
    stated: list[float] | None,
    unit: str | None,
    settings: dict[str, Any],
    fields: dict[str, Any],
) -> Estimate:
    """Add the response and its inverse to the ``fields`` of `sine_results`."""
    model, order = sensor.model, len(sensor.model.c) - 1
    response = stated or poly.inverse_polynomial(model, *model.domain, order)
    fields["derived"]["a"] = poly.coefficient_quantity(
        np.array(response), unit, ACCELERATION, "reading = Σ a[k] acceleration^k"
    )
    c = poly.coefficient_quantity(model.c, ACCELERATION, unit, "acceleration = Σ c[k] reading^k")
    powers = poly.to_powers(order, model.domain)
    covariance = powers @ model.covariance @ powers.T
    title = "Vibration rectification"
    estimate = Estimate(
        {"c": c}, covariance, title=title, model=poly.MODEL, settings=settings, **fields
    )
    return with_headline(estimate, _HEADLINE)


def filter_table(
    sensor: Nonlinearity, amplitude: float, level: float, frequency: float, count: int
) -> Table:
    """Tabulate the VRE that compensation leaves after an ideal low-pass filter."""
    kept = np.arange(count + 1)
    left = [effects.left_after_filter(sensor, amplitude, level, int(k)) for k in kept]
    columns = {
        "harmonics_kept": Quantity(kept, "1"),
        "cutoff": Quantity((kept + 0.5) * frequency, "Hz"),
        "vre_left": Quantity(left, ACCELERATION),
    }
    return Table(columns, "A sine, low-pass filtered before compensation")


def sampling_table(sensor: Nonlinearity, amplitude: float, level: float, frequency: float) -> Table:
    """Tabulate the worst mean error when the sample rate is a multiple of the sine's frequency."""
    counts = _SAMPLES_PER_PERIOD
    before, after = np.array([effects.aliased(sensor, amplitude, level, int(n)) for n in counts]).T
    columns = {
        "rate": Quantity(counts * frequency, "Hz"),
        "before": Quantity(before, ACCELERATION),
        "after": Quantity(after, ACCELERATION),
    }
    return Table(columns, "A sine, sampled without an anti-alias filter: the worst mean error")


def recording_tables(
    sensor: Nonlinearity, accelerations: Array, readings: Array, rate: float
) -> dict[str, Table]:
    """Tabulate what filtering or dropping samples before compensation does to a recording."""
    shares = np.geomspace(max(2 / len(readings), 1e-4), 1, 25)
    left = effects.left_in_recording(sensor, accelerations, readings, shares)
    factors = np.unique(np.geomspace(2, min(len(readings) // 4, 1000), 12).astype(int))[::-1]
    errors = effects.decimated_errors(accelerations, factors)
    return {
        "recording_filtering": Table(
            {"cutoff": Quantity(shares * rate / 2, "Hz"), "vre_left": Quantity(left, ACCELERATION)},
            "The recording, low-pass filtered before compensation",
        ),
        "recording_sampling": Table(
            {"rate": Quantity(rate / factors, "Hz"), "error": Quantity(errors, ACCELERATION)},
            "The recording, sampled more slowly: the rms error of its mean",
        ),
    }
