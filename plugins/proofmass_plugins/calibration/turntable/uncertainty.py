"""The uncertainty of a turntable fit: each source of error, as stated or as the data show it.

An error of radius or orientation is common to all rows of a mounting, so more plateaus or longer
ones do not shrink it.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from proofmass.fitting import chi2_tail, coverage_factor
from proofmass_plugins.calibration.turntable.departures import (
    Departures,
    assess_departures,
    exact_fit,
)
from proofmass_plugins.calibration.turntable.fit import ResponseFit, mounting_lines
from proofmass_plugins.calibration.turntable.rows import ASSUMED_TILT_DEG, Rows
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.scatter import WARN_P, Basis, ScatterTest, assess_scatter

# A plateau's noise is estimated from its own samples, so a warning allows twice that variance.
_NOISE_MARGIN = 2.0
# Curvature widens the intervals several times over, so it needs more evidence than scatter does.
_CURVED_P, _SURELY_CURVED_P = 0.01, 0.001
# A tilt of σ about each of two axes shortens an input by σ² on average, and by this times that rms.
_COSINE_RMS = np.sqrt(2)
_HALF_STEP = np.sqrt(3)  # of a converter, in standard uncertainties of its rounding
_OF_MOUNTINGS = ("offset shift", "radius", "tilt")
_OBSERVABLE = 0.01  # the least share of an error's effect that must reach the residuals
_RCOND = 1e-3  # a combination of other errors this much weaker than the strongest explains nothing


@dataclass(frozen=True)
class ErrorSource:
    """A source of error.

    Attributes
    ----------
    pattern
        The covariance that a size of 1 gives: to the mountings' lines, or to the coefficients.
    size
        Its standard deviation. ``None`` if it is neither stated nor shown by the data.
    deserves_warning
        Whether the data exceed the stated size beyond reasonable doubt.
    test, kinds
        For the scatter: its test, and the pattern of each of that one's shapes and kinds of drift.
    """

    pattern: Array
    size: float | None
    basis: Basis | Literal["assumed"] = "stated"
    dof: float = np.inf
    deserves_warning: bool = False
    test: ScatterTest | None = None
    kinds: Array | None = None

    def through(self, gain: Array) -> "ErrorSource":
        """Carry it to what depends on its quantities by ``gain``."""
        kinds = None if self.kinds is None else gain @ self.kinds @ gain.T
        return replace(self, pattern=gain @ self.pattern @ gain.T, kinds=kinds)

    @property
    def covariance(self) -> Array:
        """What it adds. Nothing if it is unknown."""
        return self.pattern * (self.size or 0.0) ** 2


def budget(
    rows: Rows, fit: ResponseFit, delay_u: float = 0.0, use_residuals: bool = True
) -> dict[str, ErrorSource]:
    """Give each source's share in the covariance of the coefficients, flattened by rows.

    Without ``use_residuals`` the residuals are ignored, as when planning an experiment.
    """
    lines, root, size = mounting_lines(rows), np.sqrt(rows.weight), len(rows.axes)
    projection = lines * root
    design = np.kron(projection @ fit.design, np.eye(size)).astype(float)
    effects = {
        name: np.einsum("an,nck->ack", projection, effect).reshape(len(design), -1)
        for name, effect in _effects(rows, fit).items()
    }
    rig = rows.rig
    sizes = {"offset shift": 0.0, "radius": rig.radius_u, "tilt": rig.tilt_u, "delay": delay_u}
    sizes |= {"speed": rig.speed_tolerance / coverage_factor(), "clock": rig.clock_u}
    sizes |= {"shared radius": rig.shared_radius_u, "cosine": _COSINE_RMS * (rig.tilt_u or 0) ** 2}
    sources = _noise(rows, fit, lines, use_residuals)
    sources |= {
        name: ErrorSource(effect @ effect.T, sizes[name]) for name, effect in effects.items()
    }
    if use_residuals:
        residuals = (projection @ (rows.raw - fit.design @ fit.coefficients)).ravel()
        _assess_mountings(sources, effects, design, residuals)
    gain = np.linalg.pinv(design)
    return {name: source.through(gain) for name, source in sources.items()}


def _effects(rows: Rows, fit: ResponseFit) -> dict[str, Array]:
    """Give the change of each reading for each error of size 1, shape (n, d, errors)."""
    member = (rows.group[:, None] == np.arange(len(rows.mountings))).astype(float)
    inputs, count = rows.on_sensor(rows.motion), len(rows.group)

    def read(changes: Array) -> Array:
        return fit.response @ changes.reshape(count, 3, -1)[:, rows.axes]

    def each(effect: Array) -> Array:
        return (effect[..., None] * member[:, None, None]).reshape(count, len(rows.axes), -1)

    by_speed = inputs if rows.rig.gyroscope else rows.on_sensor(rows.motion * [2, 1, 0])
    effects = {"offset shift": each(np.tile(np.eye(len(rows.axes)), (count, 1, 1)))}
    if not rows.rig.gyroscope:
        radii = np.array([mounting.radius or 1.0 for mounting in rows.mountings])[rows.group]
        effects["radius"] = each(read(rows.on_sensor(rows.motion * [1, 1, 0]) / radii[:, None]))
        effects["shared radius"] = effects["radius"].sum(axis=2, keepdims=True)
    return effects | {
        "tilt": each(read(np.cross(inputs[:, None], np.eye(3)).transpose(0, 2, 1))),
        # A tilt in any direction shortens the input along the axis that was intended.
        "cosine": read(inputs),
        "speed": read(by_speed),
        "clock": read(by_speed),
        "delay": read(rows.on_sensor(rows.trend)),
    }


def _noise(
    rows: Rows, fit: ResponseFit, lines: Array, use_residuals: bool
) -> dict[str, ErrorSource]:
    """Give the rows' own noise, and what their departures from each mounting's line add to it."""
    size, projection = len(rows.axes), lines * np.sqrt(rows.weight)
    from_input = fit.response @ rows.frames[:, rows.axes] * rows.motion_noise[:, None]
    own = from_input @ from_input.transpose(0, 2, 1)
    own += np.nan_to_num(rows.raw_u**2)[..., None] * np.eye(size)
    noise, known = _on_lines(projection, own), bool(np.isfinite(rows.raw_u).all())
    if not known and (not use_residuals or len(rows.raw) <= len(lines)):
        return {"noise": ErrorSource(noise, None, "unknown")}
    sources = {"noise": ErrorSource(noise + _shared_rounding(rows, projection), 1.0)}
    if use_residuals:
        sources |= _departures(rows, assess_departures(rows, fit, lines, own), projection)
    return sources


def _on_lines(projection: Array, covariances: Array) -> Array:
    """Give the covariance of the mountings' lines from that of independent rows, (n, d, d)."""
    found = np.einsum("an,bn,nce->acbe", projection, projection, covariances, optimize=True)
    return np.asarray(found).reshape(len(projection) * covariances.shape[1], -1)


def _shared_rounding(rows: Rows, projection: Array) -> Array:
    """Give what rows add to the lines' covariance by sitting on one code, as the rests may.

    They are rounded alike, so repeating a level does not average its rounding out.
    """
    size = len(rows.axes)
    found = np.zeros((len(projection), size, len(projection), size))
    for channel, rounding in enumerate(np.broadcast_to(rows.rounding, rows.raw.shape).T):
        if rounding.any():
            order = np.argsort(rows.raw[:, channel])
            apart = np.diff(rows.raw[order, channel]) > _HALF_STEP * rounding.max()
            effects = (projection * rounding)[:, order]
            shared = np.add.reduceat(effects, np.flatnonzero(np.r_[True, apart]), axis=1)
            found[:, channel, :, channel] = shared @ shared.T - effects @ effects.T
    return found.reshape(len(projection) * size, -1)


def _departures(rows: Rows, found: Departures, projection: Array) -> dict[str, ErrorSource]:
    test, size = found.test, len(rows.axes)
    gain = np.kron(projection, np.eye(size)).astype(float).reshape(-1, *rows.raw.shape)
    shapes = np.array([_on_lines(projection, shape) for shape in found.shapes])
    excess = float(np.sqrt(test.excess.sum()))
    warn = (
        test.deserves_warning
        and chi2_tail(test.chi2 / _NOISE_MARGIN, test.residual_dof) < WARN_P
        and excess > exact_fit(rows)
    )
    scatter = np.tensordot(test.excess / (excess**2 or 1), shapes, 1)
    kinds = np.concatenate([shapes, test.drift_by_kind(gain)])
    sources = {
        "scatter": ErrorSource(scatter, excess, test.basis, test.dof, warn, test, kinds),
        "drift": ErrorSource(test.drift_covariance(gain), 1.0),
    }
    if found.curved_p < _CURVED_P:
        effect = np.einsum("pnd,ndt->pt", gain, found.curves)
        warn = found.curved_p < _SURELY_CURVED_P
        sources["nonlinearity"] = ErrorSource(effect @ effect.T, 1.0, deserves_warning=warn)
    return sources


def _assess_mountings(
    sources: dict[str, ErrorSource], effects: dict[str, Array], design: Array, residuals: Array
) -> None:
    """Test each error of the mountings against the residuals that only it can explain."""
    waiting = [name for name in _OF_MOUNTINGS if name in effects]
    while waiting:
        name, source = waiting[0], sources[waiting.pop(0)]
        others = np.hstack([design, *(effects[other] for other in waiting)])
        noise = sum(s.covariance for key, s in sources.items() if key not in (name, *waiting))
        errors, known = _estimates(effects[name], others, residuals, np.asarray(noise))
        sources[name] = _assessed(source, errors, known)
    if (tilt := sources["tilt"].size) is None:
        tilt = np.radians(ASSUMED_TILT_DEG) / coverage_factor()
        sources["tilt"] = replace(sources["tilt"], size=tilt, basis="assumed")
    sources["cosine"] = replace(sources["cosine"], size=_COSINE_RMS * tilt**2)


def _assessed(source: ErrorSource, errors: Array, known: Array) -> ErrorSource:
    """Test a source against independent estimates of its error, whose noise is ``known``."""
    count = len(errors)
    if not count:
        return source if source.size is not None else replace(source, basis="unknown")
    complete, stated = source.size is not None, (source.size or 0) ** 2
    unit = np.ones((count, 1, 1))
    test = assess_scatter(
        0 * unit, errors[:, None], (known + stated)[:, None, None], [unit], complete
    )
    if not test.widened:
        return source
    # Below this the residuals could not have shown it.
    least = 0 if complete else 1 / np.sqrt(np.sum(known**-2.0))
    size = np.sqrt(max(stated + test.excess[0], least))
    warn = test.p_value < WARN_P / len(_OF_MOUNTINGS)  # the tests share one chance of a false alarm
    return ErrorSource(source.pattern, size, test.basis, count, warn)


def _estimates(effect: Array, others: Array, residuals: Array, noise: Array) -> tuple[Array, Array]:
    """Give independent estimates of an error, and the variance that noise adds."""
    lengths = np.linalg.norm(others, axis=0)
    used = lengths > 1e-9 * np.median(lengths[lengths > 0])
    left, singular, _ = np.linalg.svd(others[:, used] / lengths[used])
    free = left[:, np.sum(singular > _RCOND * singular[0]) :]
    left, singular, _ = np.linalg.svd(free.T @ effect, full_matrices=False)
    observable = singular > _OBSERVABLE * np.linalg.norm(effect, axis=0).max()
    estimator = (free @ left[:, observable] / singular[observable]).T
    known, axes = np.linalg.eigh(estimator @ noise @ estimator.T)
    return axes.T @ estimator @ residuals, np.maximum(known, 1e-24)
