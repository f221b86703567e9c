"""The noise that a converter records with its input shorted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Context, DataError, Quantity, Recording, units
from proofmass.fitting import coverage_factor
from proofmass_plugins.noise import spectrum, stillness
from proofmass_plugins.noise.daq_budget.chain import SignalChain
from proofmass_plugins.noise.labels import by_parameter
from proofmass_plugins.noise.model import fit_noise
from proofmass_plugins.noise.record import Record
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sections.timeline import ORIGIN

_FILTERED = 0.05  # cycles per sample; a fit that stops below this has lost most of the record
_SAME_RATE = 0.9  # of the file's rate; a grid this fine only evens out the stamps


@dataclass(frozen=True)
class ShortedNoise:
    """One channel's noise in volts.

    ``rows`` holds value, low and high end, shape (3, 3), of the white noise's one-sided density,
    the 1/f corner and the rms. ``correlation`` is that of the first two.
    """

    name: str
    rate: float
    duration: float
    rows: Array
    correlation: float
    curve: tuple[Array, Array]
    lines: list[spectrum.SpectralLine]


def require_unfiltered(recording: Recording) -> None:
    """Refuse a record of which reading has removed some of the noise."""
    own_rate = recording.metadata.get(ORIGIN, {}).get("rate")
    resampled = own_rate and recording.rate and recording.rate < _SAME_RATE * own_rate
    if resampled or "band_hz" in recording.metadata:
        raise DataError(
            f"`{'resample_hz' if resampled else 'band_hz'}` removes some of the converter's noise, "
            "so the record cannot be compared with the budget",
            "leave it out; `bandwidth_hz` states the band of the chain's own filter",
        )


def measure_shorted(record: Record, chain: SignalChain, ctx: Context) -> ShortedNoise:
    """Measure one channel."""
    volts = _volts(record, chain)
    record.values[:] *= volts
    count = len(record.values)
    welch = spectrum.welch(record.values, record.rate, spectrum.segment_length(count))
    lines = spectrum.find_lines(welch, record.rate)
    lsb = stillness.warn_if_undithered(record, ctx)
    fit = fit_noise(record, lines, ctx, lsb=lsb)
    terms = fit.terms
    best = np.where(terms.shown, terms.best, np.nan)
    white, flicker = np.column_stack([best, terms.low, terms.high])[1:3]
    corner, correlation = _corner(white, flicker, terms.correlation[1, 2])
    if not terms.shown[1:3].all():
        lost = "1/f corner" if terms.shown[1] else "white noise and the 1/f corner"
        cause = fit.doubt or "the record is too short"
        if fit.bands.frequency[-1] < _FILTERED and not lsb:
            top_hz = fit.bands.frequency[-1] * record.rate
            cause += f"; a low-pass filter limits the fit to {top_hz:.2g} Hz"
        ctx.warn("upper_bound", f"'{record.name}': the {lost} can only be bounded, as {cause}")
    # Each cosine component adds its own share to the scatter of the variance.
    bands = fit.measured
    power = bands.products[:, -1, -1]
    relative_u = np.sqrt(np.sum(power**2 / (bands.count + 2)) / 2) / power.sum()
    rms = np.sqrt(record.values @ record.values / (count - 1))
    rms_rows = rms * np.exp(np.array([0, -1, 1]) * coverage_factor() * relative_u)
    if lsb:  # rounding may add to the noise, or hide it
        rms_rows[1:] = 0, np.hypot(rms_rows[2], lsb / 2)
    rows = [
        white * np.sqrt(2 / record.rate),
        corner * record.rate,
        rms_rows,
    ]
    return ShortedNoise(
        record.name,
        record.rate,
        record.duration,
        np.array(rows),
        correlation,
        welch.thinned(),
        lines,
    )


def _volts(record: Record, chain: SignalChain) -> float:
    if units.compatible(record.unit, "V"):
        return units.factor(record.unit, "V")
    if record.unit == "count" and chain.full_scale and chain.bits:
        return chain.full_scale / 2**chain.bits
    raise DataError(
        f"'{record.name}' is in {record.unit or 'an unknown unit'}, but the budget is in volts",
        "state --set unit=V, or --set unit=count with `bits` and `full_scale`",
    )


def _corner(white: Array, flicker: Array, correlation: float) -> tuple[Array, float]:
    """Give where the two noises are equal, and its correlation with the white noise."""
    corner = (flicker / white[0]) ** 2 / (2 * np.pi)
    if np.isnan(corner[0]):
        return corner, np.nan
    first, second = (np.log(ends[2] / ends[1]) for ends in (white, flicker))
    both = np.sqrt(first**2 + second**2 - 2 * correlation * first * second)
    widened = corner[0] * (corner / corner[0]) ** (both / second)
    return widened, float((correlation * second - first) / both)


def shorted_quantities(found: Sequence[ShortedNoise]) -> tuple[dict[str, Quantity], Array]:
    """Label the measured density, corner and rms. Give the covariance of the first two."""
    about = {
        "measured_density": ("V/Hz^0.5", "one-sided, of the white noise"),
        "measured_corner": ("Hz", "where 1/f noise equals all the white noise"),
        "measured_noise": ("V", "rms, over the record's whole band"),
    }
    rows = np.array([channel.rows for channel in found]).transpose(1, 2, 0)
    names = [channel.name for channel in found]
    u = np.where(np.isnan(rows[:, 0]), np.nan, (rows[:, 2] - rows[:, 1]) / 2 / coverage_factor())
    quantities = {
        name: Quantity(rows[at, 0], unit, u[at], rows[at, 1:], text, names)
        for at, (name, (unit, text)) in enumerate(about.items())
    }
    pairs = [np.array([[1, c.correlation], [c.correlation, 1]]) for c in found]
    return quantities, by_parameter(pairs) * np.outer(u[:2], u[:2])
