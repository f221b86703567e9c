"""Errors and warnings about a turntable fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from proofmass import Context, DataError, Plot
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.turntable.advice import mountings_to_add
from proofmass_plugins.calibration.turntable.fit import ResponseFit
from proofmass_plugins.calibration.turntable.results import PropagatedResults
from proofmass_plugins.calibration.turntable.rows import Rows
from proofmass_plugins.calibration.turntable.uncertainty import ErrorSource
from proofmass_plugins.toolkit.uncertainty.verdicts import (
    warn_if_axes_swapped,
    warn_of_drift,
    warn_of_scale,
)

_LEAST_SIGNAL_TO_NOISE = 10  # a connected sensor changes far more than its noise
_WORST_RESIDUAL = 0.15  # of the greatest input: more than nonlinearity or a mounting's error gives
_LEAST_COSINE = 0.9  # a response over 26° from its input is a wrong mounting, not misalignment
_LEAST_SINGULAR = 0.01  # of the largest: a weaker response is a dead or duplicated channel
_LINEAR_LIMIT = 0.1  # of the scale factor: beyond it, first-order propagation to A is rough
_SECOND_ORDER_TILT = 5  # times tilt² times the input: an offset shift that tilt alone can mimic
_OPTIONS = {"radius": "radius_tolerance"}
_CHECK = "check `mountings`, `radius`, `channels` and the speeds"


def require_plausible_fit(
    rows: Rows, fit: ResponseFit, channels: Sequence[str], plots: Sequence[Plot]
) -> None:
    """Refuse a fit to one speed, or to readings that do not follow their reference."""
    if not len(fit.spanned):
        raise DataError(
            f"all {len(rows.raw)} plateaus give the sensor the same input",
            "a scale factor needs at least two speeds, of which standstill may be one",
            "add a plateau at another speed, with the sensor's axis along the input",
            plots=plots,
        )
    fitted = fit.design[:, :-1] @ fit.coefficients[:-1]
    residuals = np.abs(rows.raw - fitted - fit.coefficients[-1]).max(axis=1)
    noise = np.nan_to_num(rows.raw_u).max()
    if np.ptp(fitted, axis=0).max() <= max(
        _LEAST_SIGNAL_TO_NOISE * noise, 1e-9 * np.abs(rows.raw).max()
    ):
        raise DataError(
            f"the readings of {', '.join(channels)} do not follow the table's speed",
            f"check that the sensor is connected; {_CHECK}",
            plots=plots,
        )
    if residuals.max() > _WORST_RESIDUAL * abs(fit.scale) * np.abs(rows.inputs).max():
        worst = rows.mountings[rows.group[residuals.argmax()]]
        raise DataError(
            f"no linear sensor fits these plateaus: the worst is in the mounting {worst}",
            f"{_CHECK}, and that the sensor does not clip at the highest speed",
            plots=plots,
        )
    responses = fit.coefficients[:-1]
    along = np.abs(np.sum(responses * fit.spanned, axis=1)) / np.linalg.norm(responses, axis=1)
    if len(fit.missing) and along.min() < _LEAST_COSINE:
        raise DataError(
            f"the readings change {np.degrees(np.arccos(along.min())):.0f}° away from where the "
            f"mounting puts the input",
            _CHECK,
            plots=plots,
        )
    singular = np.linalg.svd(fit.response, compute_uv=False)
    if singular[-1] < _LEAST_SINGULAR * singular[0]:
        raise DataError(
            f"the channels {', '.join(channels)} do not respond independently",
            f"check that each is connected; {_CHECK}",
            plots=plots,
        )


def warn_if_undetermined(rows: Rows, fit: ResponseFit, ctx: Context) -> str:
    """Say how many parameters are determined and which mounting to add, if any is missing."""
    if not len(fit.missing):
        return ""
    size = len(rows.axes)
    added = " and ".join(f"`{mounting}`" for mounting in mountings_to_add(rows))
    message = (
        f"only {fit.coefficients.size} of {size * (size + 1)} parameters are determined, because "
        f"the inputs lie {('on a line', 'in a plane')[len(fit.spanned) - 1]}; for the rest, add "
        f"{f'a run mounted {added}' if added else 'speeds, and a mounting that turns another axis'}"
    )
    ctx.warn("undetermined", message)
    return f"{message[0].upper()}{message[1:]}."


def warn_of_sources(
    rows: Rows,
    fit: ResponseFit,
    sources: Mapping[str, ErrorSource],
    results: PropagatedResults,
    unit: str | None,
    ctx: Context,
) -> None:
    """Warn of errors whose size is unknown, or larger than was stated."""
    determined = np.isfinite(results.values)
    widest = np.nan_to_num(results.half_widths[: len(rows.axes) ** 2]).max() * abs(fit.scale)
    if widest > _LINEAR_LIMIT:
        ctx.warn(
            "poorly_determined",
            f"part of A is known to ±{widest:.0%} only, where even the intervals are rough; add "
            f"higher speeds, or a mounting that puts another axis along the input",
        )
    for name, source in sources.items():
        if source.test:
            warn_of_drift(source.test, unit, ctx)
        if source.size is None and np.isnan(results.parts[name][determined]).any():
            remedy = f"state `{_OPTIONS[name]}`" if name in _OPTIONS else "add speeds"
            ctx.warn(
                "uncertainty_unknown",
                f"these data cannot show how large the error of {name} is, so the uncertainty of "
                f"the results that depend on it is unknown; {remedy}",
            )
        elif source.deserves_warning and (cause := _excess(name, sources, rows, fit)):
            ctx.warn("excess_scatter", f"{cause}; the intervals were widened to match")


def _excess(name: str, sources: Mapping[str, ErrorSource], rows: Rows, fit: ResponseFit) -> str:
    size = sources[name].size or 0.0
    half, physical = coverage_factor() * size, f"{size / abs(fit.scale):.2g} {rows.rig.unit}"
    if name == "radius":
        return f"the mountings disagree as if radii erred by ±{half:.2g} m, beyond the tolerance"
    if name == "tilt":
        return f"the mountings disagree as if tilted by ±{np.degrees(half):.2g}°, beyond `tilt_deg`"
    if name == "nonlinearity":
        return (
            "the plateaus lie on a curve, as with nonlinearity or wrong speeds, so the line over "
            "their range is not the response near zero"
        )
    if name == "scatter":
        return (
            f"the plateaus scatter {physical} more than their noise explains, which may be "
            f"nonlinearity, drift, wrong speeds or a table that is not level (`table_tilt_deg`)"
        )
    second_order = _SECOND_ORDER_TILT * (sources["tilt"].size or 0) ** 2 * np.abs(rows.inputs).max()
    if rows.rig.gyroscope or size / abs(fit.scale) > second_order:
        return f"the offset shifts by about {physical} between mountings, as with drift or gravity"
    return ""


def warn_if_implausible(rows: Rows, fit: ResponseFit, unit: str | None, ctx: Context) -> None:
    """Warn of a response that suggests a wrong description of the experiment."""
    response = fit.response
    swapped = warn_if_axes_swapped(response, "the order of `channels`, and `mountings`", ctx)
    if not swapped and np.any(np.diag(response) < 0):
        ctx.warn(
            "negative_scale",
            "a reading falls as its input grows; check `mountings`, and `clockwise` if positive "
            "speeds turn the table clockwise",
        )
    check = "`unit`, the speed's unit, `counts_per_rev` and `radius`, which is in metres"
    warn_of_scale(1 / fit.scale, unit, rows.rig.unit, check, ctx)
