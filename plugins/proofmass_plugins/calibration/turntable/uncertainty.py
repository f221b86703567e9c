"""The uncertainty of a turntable fit: each source of error, as stated or as the data show it.

An error of radius or orientation is common to all rows of a mounting, so more plateaus or longer
ones do not shrink it.
"""

from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import chi2_tail, coverage_factor
from proofmass_plugins.calibration.turntable.fit import ResponseFit, mounting_lines
from proofmass_plugins.calibration.turntable.rows import Rows
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.scatter import WARN_P, Basis, ScatterTest, assess_scatter

# A plateau's noise is estimated from its own samples, so a warning allows twice that variance.
_NOISE_MARGIN = 2.0
_EXACT_FIT = 1e-6  # of the readings' range: less scatter than this is rounding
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
    """

    pattern: Array
    size: float | None
    basis: Basis = "stated"
    dof: float = np.inf
    deserves_warning: bool = False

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
    sizes |= {"speed": rig.speed_tolerance / coverage_factor(), "cosine": (rig.tilt_u or 0) ** 2}
    sources = _noise(rows, fit, lines, use_residuals)
    sources |= {
        name: ErrorSource(effect @ effect.T, sizes[name]) for name, effect in effects.items()
    }
    if use_residuals:
        residuals = (projection @ (rows.raw - fit.design @ fit.coefficients)).ravel()
        _assess_mountings(sources, effects, design, residuals)
    gain = np.linalg.pinv(design)
    return {name: replace(s, pattern=gain @ s.pattern @ gain.T) for name, s in sources.items()}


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
    return effects | {
        "tilt": each(read(np.cross(inputs[:, None], np.eye(3)).transpose(0, 2, 1))),
        # A tilt in any direction shortens the input along the axis that was intended.
        "cosine": read(inputs),
        "speed": read(by_speed),
        "delay": read(rows.on_sensor(rows.trend)),
    }


def _noise(
    rows: Rows, fit: ResponseFit, lines: Array, use_residuals: bool
) -> dict[str, ErrorSource]:
    """Give the rows' own noise, and what their scatter about each mounting's line adds to it."""
    size, projection = len(rows.axes), lines * np.sqrt(rows.weight)
    from_input = fit.response @ rows.frames[:, rows.axes] * rows.motion_noise[:, None]
    own = from_input @ from_input.transpose(0, 2, 1) + np.nan_to_num(rows.raw_u**2)[
        ..., None
    ] * np.eye(size)
    pattern = np.einsum("an,bn,nce->acbe", projection, projection, own).reshape(
        len(lines) * size, -1
    )
    dof, known = len(rows.raw) - len(lines), bool(np.isfinite(rows.raw_u).all())
    if not use_residuals or dof < 1:
        return {
            "noise": ErrorSource(pattern, 1.0) if known else ErrorSource(pattern, None, "unknown")
        }
    tests = [
        _scatter_about_lines(
            lines, rows.weight, rows.raw[:, channel], own[:, channel, channel], known
        )
        for channel in range(size)
    ]
    excess = np.concatenate([test.excess for test in tests])
    largest = float(np.sqrt(excess.max()))
    p_value = min(chi2_tail(t.chi2 / _NOISE_MARGIN, t.residual_dof) for t in tests) if known else 1
    warn = p_value < WARN_P / size and largest > _EXACT_FIT * np.ptp(rows.raw, axis=0).max()
    basis = next((test.basis for test in tests if test.widened), tests[0].basis)
    scatter = np.kron(projection @ projection.T, np.diag(excess / (largest**2 or 1)))
    return {
        "noise": ErrorSource(pattern, 1.0),
        "scatter": ErrorSource(scatter, largest, basis, dof, warn),
    }


def _scatter_about_lines(
    lines: Array, weight: Array, readings: Array, variances: Array, known: bool
) -> ScatterTest:
    """Test one channel's readings, shape (n,), against each mounting's own straight line."""
    root = np.sqrt(weight)
    design = (lines / root).T
    residuals = readings - design @ (lines @ (root * readings))
    stated, unit = variances[:, None, None], np.ones((len(readings), 1, 1))
    return assess_scatter(design[:, None], residuals[:, None], stated, [unit], known)


def _assess_mountings(
    sources: dict[str, ErrorSource], effects: dict[str, Array], design: Array, residuals: Array
) -> None:
    """Test each error of the mountings against the residuals that only it can explain."""
    waiting = [name for name in ("offset shift", "radius", "tilt") if name in effects]
    while waiting:
        name, source = waiting[0], sources[waiting.pop(0)]
        others = np.hstack([design, *(effects[other] for other in waiting)])
        noise = sum(s.covariance for key, s in sources.items() if key not in (name, *waiting))
        errors, known = _estimates(effects[name], others, residuals, np.asarray(noise))
        sources[name] = _assessed(source, errors, known)
    sources["cosine"] = replace(sources["cosine"], size=(sources["tilt"].size or 0) ** 2)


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
    return ErrorSource(source.pattern, size, test.basis, count, test.deserves_warning)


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
