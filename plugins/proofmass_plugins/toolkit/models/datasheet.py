"""A calibration as a datasheet quotes it, and what the sensor would read without one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from proofmass import Estimate, Quantity, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.budget import propagated, with_budget
from proofmass_plugins.toolkit.headline import in_unit, rms, with_rms_error


@dataclass(frozen=True)
class _Kind:
    """A sensor's words and units. Its zero is within ``reach``, in ``per``, of the nominal."""

    zero: str
    per: str
    offset_unit: str
    reach: float


# MEMS data sheets allow offsets of up to about 0.2 g and 20 °/s. Hard iron may exceed the field.
_KINDS: dict[str | None, _Kind] = {
    "m/s^2": _Kind("zero-g", "g", "mg", 0.25),
    "rad/s": _Kind("zero-rate", "deg/s", "deg/s", 25.0),
    "T": _Kind("zero-field", "T", "uT", 200e-6),
}
_ZERO_VOLTS = (0.9, 1.25, 1.5, 1.65, 2.5)  # half of each usual supply
_ZERO_COUNTS = tuple(2.0**bits for bits in range(7, 24))  # the middle of an unsigned converter
SENSITIVITY_UNITS = (
    "1",
    *(f"{raw}/{per}" for raw in ("mV", "count", "raw") for per in ("g", "(deg/s)", "uT")),
)


@dataclass(frozen=True)
class Response:
    """What a datasheet quotes of d channels, in the stored units.

    Attributes
    ----------
    sensitivity, offset
        The reading per g, per deg/s or else per output unit, and that with no input.
    derivatives
        Of the sensitivities, the offsets and then any misalignments by p parameters, (rows, p).
    covariance
        Of those parameters.
    """

    sensitivity: Quantity
    offset: Quantity
    misalignment: Quantity | None
    derivatives: Array
    covariance: Array


@dataclass(frozen=True)
class Nominal:
    """The sensor taken on trust: ``physical = gain (raw - zero)``, with a gain for each channel."""

    gain: Array
    zero: float
    about: str

    def __call__(self, raw: Array) -> Array:
        return self.gain * (raw - self.zero)


def with_datasheet(
    estimate: Estimate,
    response: Response,
    sources: Mapping[str, Array] | None = None,
    remedies: Mapping[str, str] | None = None,
) -> Estimate:
    """Lead a calibration's headline with its figures. ``sources`` split up the covariance."""
    size = response.offset.value.size
    by_scale, by_offset, by_angle = np.split(_finite(response.derivatives), [size, 2 * size])
    sensitivity = in_unit(response.sensitivity, *SENSITIVITY_UNITS)
    factor = units.factor(_unit(response.sensitivity), _unit(sensitivity))
    if sensitivity.unit == "1":
        sensitivity = replace(sensitivity, description="reading over true value")
    figures = {"sensitivity": (sensitivity, factor * by_scale)}
    figures |= _offsets(estimate, response, by_scale, by_offset)
    if response.misalignment is not None:
        figures["misalignment"] = replace(response.misalignment, description=""), by_angle
    headline = {label: figure for label, (figure, _) in figures.items()}
    estimate = replace(estimate, headline={**headline, **estimate.headline})
    # The output at zero only repeats the offset, where there is one.
    repeated = any(label.endswith(" offset") for label in figures)
    derivatives = {
        label: rows.reshape(*figure.value.shape, -1)
        for label, (figure, rows) in figures.items()
        if not (repeated and label.endswith(" output"))
    }
    return with_budget(estimate, propagated(sources or {}, derivatives), remedies)


def _finite(derivatives: Array) -> Array:
    """Zero what is undetermined, whose own uncertainty is unknown already."""
    return np.where(np.isfinite(derivatives), derivatives, 0.0)


def _unit(quantity: Quantity) -> str:
    return str(quantity.unit or "raw")


def _offsets(
    estimate: Estimate, response: Response, by_scale: Array, by_offset: Array
) -> dict[str, tuple[Quantity, Array]]:
    """Give the offset as an input if its nominal value is known, and as a reading if raw."""
    offset, kind = response.offset, _KINDS.get(estimate.settings["output_unit"])
    if kind is None:
        return {"offset": (replace(offset, description=""), by_offset)}
    if units.compatible(_unit(offset), kind.per):
        factor = units.factor(_unit(offset), kind.offset_unit)
        return {f"{kind.zero} offset": (in_unit(offset, kind.offset_unit), factor * by_offset)}
    output = {f"{kind.zero} output": (replace(offset, description=""), by_offset)}
    if (zero := _nominal_zero(offset, response.sensitivity, kind)) is None:
        return output
    with np.errstate(divide="ignore", invalid="ignore"):
        figure = _as_input(response, zero, kind, by_scale, by_offset)
    return {f"{kind.zero} offset": figure, **output}


def _nominal_zero(offset: Quantity, sensitivity: Quantity, kind: _Kind) -> float | None:
    """Give the usual reading at zero that the channels are near, if any. No file states it."""
    unit, levels, scales = _unit(offset), offset.value.ravel(), np.abs(sensitivity.value).ravel()
    if not (known := np.isfinite(levels * scales)).any():
        return None
    level, reach = np.median(levels[known]), kind.reach * np.median(scales[known])
    if abs(level) <= reach:
        return 0.0
    usual = np.array(_ZERO_COUNTS)
    if units.compatible(unit, "V"):
        usual = units.convert(_ZERO_VOLTS, "V", unit)
    nearest = float(usual[np.abs(usual - level).argmin()])
    return nearest if abs(nearest - level) <= reach else None


def _as_input(
    response: Response, zero: float, kind: _Kind, by_scale: Array, by_offset: Array
) -> tuple[Quantity, Array]:
    """Divide the offset from ``zero`` by the sensitivity, with the uncertainties of both."""
    offset, scale = response.offset, response.sensitivity.value.ravel()
    gain = units.factor(kind.per, kind.offset_unit) / scale
    value = gain * (offset.value.ravel() - zero)
    rows = _finite(gain[:, None] * by_offset - (value / scale)[:, None] * by_scale)
    u = np.sqrt(np.maximum(np.sum(rows @ np.nan_to_num(response.covariance) * rows, axis=1), 0))
    # Each of the two brings its own coverage factor, and an unknown uncertainty stays unknown.
    own_u, own_half = np.hypot(
        gain * _spreads(offset), value / scale * _spreads(response.sensitivity)
    )
    u = np.where(np.isnan(own_u), np.nan, u)
    half = np.where(own_u == 0, 0, u * own_half / own_u)
    value, u, half = (part.reshape(offset.value.shape) for part in (value, u, half))
    about = f"from {zero:.8g} {_unit(offset)}" if zero else ""
    ends = value - half, value + half
    return Quantity(value, kind.offset_unit, u, ends, about, offset.labels), rows


def _spreads(quantity: Quantity) -> Array:
    """Give the standard uncertainties and the intervals' half-widths, shape (2, d)."""
    if quantity.u is None or quantity.interval95 is None:
        return np.full((2, quantity.value.size), np.nan)
    low, high = quantity.interval95
    return np.array([quantity.u.ravel(), (high - low).ravel() / 2])


def nominal_of(estimate: Estimate, offset_name: str = "offset") -> Nominal | None:
    """Take physical readings as they are, and raw ones with one scale and zero for all channels.

    None if that says nothing, as for one raw channel whose nominal zero is unknown.
    """
    offset, sensitivity = estimate[offset_name], estimate["sensitivity"]
    unit, output, scales = (
        _unit(offset),
        estimate.settings["output_unit"],
        sensitivity.value.ravel(),
    )
    if output and units.compatible(unit, output):
        return Nominal(np.full(len(scales), units.factor(unit, output)), 0.0, "as read")
    kind = _KINDS.get(output)
    zero = _nominal_zero(offset, sensitivity, kind) if kind else None
    if not np.isfinite([scales, offset.value.ravel()]).all() or (zero is None and len(scales) == 1):
        return None
    zero = float(offset.value.mean()) if zero is None else zero
    per = units.factor(kind.per, output) if kind else 1.0
    scale = "the mean scale" if len(scales) > 1 else "this scale"
    about = f"with {scale} and a zero of {float(f'{zero:.8g}'):.7g} {unit}"
    return Nominal(per * np.sign(scales) / np.abs(scales).mean(), zero, about)


def with_improvement(
    estimate: Estimate,
    errors: Callable[[Nominal], Array],
    residuals: Array,
    spare: float,
    unit: str | None = None,
    offset_name: str = "offset",
) -> Estimate:
    """Add the rms error of the fitted readings: with the nominal sensor, and once calibrated.

    ``errors`` and ``residuals`` are in ``unit``, by default the output unit. A fit with no
    ``spare`` readings has no residuals to speak of, so its error is withheld.
    """
    if (nominal := nominal_of(estimate, offset_name)) is None:
        return estimate
    before, after = rms(errors(nominal)), rms(residuals) if spare > 0 else np.nan
    unit = unit or estimate.settings["output_unit"]
    about = f"before: {nominal.about}" + ("" if spare > 0 else "; after: no spare readings")
    return with_rms_error(estimate, before, after, unit, about)
