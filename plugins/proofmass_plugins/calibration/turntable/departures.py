"""How the plateaus depart from each mounting's own line: by scatter, drift or curvature.

No error of a mounting bends its line, so these are the sensor's and the table's alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import chi2_tail, f_tail
from proofmass_plugins.calibration.turntable.fit import ResponseFit
from proofmass_plugins.calibration.turntable.rows import Rows
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter

_POWERS = np.array([2, 3])
_OBSERVABLE = 3e-3  # the least share of a curve that must lie off the lines, for it to be fitted
_RCOND = 1e-4  # a mounting whose speed is this small, relatively, only rests
_EXACT_FIT = 1e-6  # of the readings' range: a smaller departure is rounding of the arithmetic


@dataclass(frozen=True)
class Departures:
    """What the residuals about the lines show.

    Attributes
    ----------
    shapes
        Those of the ``test``: errors of the table's input, then the sensor's own, each (n, d, d).
    curves
        How far each term of second or third order may move the readings, shape (n, d, terms).
    curved_p
        The p-value that there are no such terms.
    """

    test: ScatterTest
    shapes: list[Array]
    curves: Array
    curved_p: float


def assess_departures(rows: Rows, fit: ResponseFit, lines: Array, noise: Array) -> Departures:
    """Test the readings against the `mounting_lines` and their ``noise``, shape (n, d, d).

    No tilt moves a gyroscope's offset, so there the drift also shows from mounting to mounting.
    That holds unless the offset jumps, as it does if it depends on gravity.
    """
    if rows.rig.gyroscope and len(rows.mountings) > 1 and np.isfinite(rows.raw_u).all():
        found = _departures(rows, fit, _through_one_offset(rows), noise)
        if found.test.excess.sum() <= np.diagonal(noise, axis1=1, axis2=2).mean():
            return found
    return _departures(rows, fit, lines, noise)


def _through_one_offset(rows: Rows) -> Array:
    """Give `mounting_lines` for a gyroscope whose mountings differ in slope alone."""
    member = rows.group[:, None] == np.arange(len(rows.mountings))
    slopes = member * rows.motion[:, 2:] / np.abs(rows.motion).max()
    columns = np.column_stack([np.ones(len(slopes)), slopes]) * np.sqrt(rows.weight)[:, None]
    vectors, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors.T[singular > _RCOND * singular[0]])


def _departures(rows: Rows, fit: ResponseFit, lines: Array, noise: Array) -> Departures:
    (count, size), root = rows.raw.shape, np.sqrt(rows.weight)
    own_lines = np.kron((lines / root).T, np.eye(size)).reshape(count, size, -1)
    curves = _curves(rows)
    bends, gain = _bends(curves, lines, root)
    residuals = _off_lines(rows.raw, lines, root) / root[:, None]
    terms = np.einsum("tnd,nd->t", gain, residuals)

    driven = _driven_response(rows, fit)
    along = driven / abs(fit.scale)
    shapes = [along[:, :, None] * along[:, None, :]] if size > 1 else []
    shapes.append(np.tile(np.eye(size), (count, 1, 1)))
    design, known = np.dstack([own_lines, bends]), bool(np.isfinite(rows.raw_u).all())
    test = assess_scatter(design, residuals, noise, shapes, known, _history(rows, driven))
    if test.drift and test.drift.seen and test.drift.rms < exact_fit(rows):
        test = assess_scatter(design, residuals, noise, shapes, known)

    covariance = np.einsum("tnd,nde,sne->ts", gain, test.inflated(noise, shapes), gain)
    covariance += test.drift_covariance(gain) + exact_fit(rows) ** 2 * np.eye(len(terms))
    p_value = _p_value(terms, covariance, bends.shape[2], test)
    return Departures(test, shapes, curves * np.sqrt(terms**2 + np.diag(covariance)), p_value)


def exact_fit(rows: Rows) -> float:
    """Give the size of a departure that is no more than rounding, in raw units."""
    return float(_EXACT_FIT * np.ptp(rows.raw, axis=0).max())


def _curves(rows: Rows) -> Array:
    """Give the square and the cube of each channel's own input, shape (n, d, 2d)."""
    powers = (rows.inputs / np.abs(rows.inputs).max())[:, :, None] ** _POWERS
    return np.einsum("ndp,de->ndep", powers, np.eye(len(rows.axes))).reshape(*rows.raw.shape, -1)


def _off_lines(values: Array, lines: Array, root: Array) -> Array:
    """Weight values along axis 0, and remove each mounting's line."""
    flat = root[:, None] * values.reshape(len(values), -1)
    return np.asarray(flat - lines.T @ (lines @ flat)).reshape(values.shape)


def _bends(curves: Array, lines: Array, root: Array) -> tuple[Array, Array]:
    """Give the mixes of curves that show, (n, d, k), and each term's gain, (terms, n, d)."""
    count, size, terms = curves.shape
    off = _off_lines(curves, lines, root).reshape(-1, terms)
    left, singular, right = np.linalg.svd(off, full_matrices=False)
    shown = singular > _OBSERVABLE * np.linalg.norm(curves, axis=(0, 1)).max()
    if 2 * shown.sum() > (count - len(lines)) * size:  # too little would be left to judge them by
        shown[:] = False
    gain = (right[shown].T / singular[shown]) @ left[:, shown].T
    return curves @ right[shown].T, gain.reshape(terms, count, size) * root[:, None]


def _p_value(terms: Array, covariance: Array, rank: int, test: ScatterTest) -> float:
    if not rank:
        return 1.0
    chi2 = float(terms @ np.linalg.solve(covariance, terms))
    return f_tail(chi2 / rank, rank, test.residual_dof) if test.widened else chi2_tail(chi2, rank)


def _driven_response(rows: Rows, fit: ResponseFit) -> Array:
    """Give each channel's response to the input that the speed causes, shape (n, d)."""
    return np.asarray(rows.frames[:, rows.axes, 2 if rows.rig.gyroscope else 0] @ fit.response.T)


def _history(rows: Rows, driven: Array) -> History | None:
    """Give the rows' history. A reading that follows a creeping speed has not drifted."""
    if rows.history is None:
        return None
    change_u = np.hypot(rows.history.change_u, driven * np.reshape(rows.creep, (-1, 1)))
    return replace(rows.history, change_u=change_u).acting(np.eye(len(rows.axes)))
