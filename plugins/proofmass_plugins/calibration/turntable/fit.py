"""Least squares for ``raw = S input + b``, on the directions that the inputs span.

The readings are regressed on the inputs, not the other way round, because that stays well posed
when the inputs lie on a line or in a plane.
"""

from dataclasses import dataclass, replace

import numpy as np

from proofmass import Table
from proofmass_plugins.calibration.turntable.rows import Rows
from proofmass_plugins.toolkit.arrays import Array

# Inputs span a direction if their standard deviation along it exceeds this share of the largest,
# and this many times their own noise, which would otherwise bias the response.
_LEAST_SPAN, _LEAST_SIGNAL_TO_NOISE = 3e-3, 5
_WITHIN_SPAN_RAD = 0.01  # about half a degree
_RCOND = 1e-4  # a mounting's input that varies less than this, relatively, is constant


@dataclass(frozen=True)
class ResponseFit:
    """The sensor's response along the directions that the inputs span.

    Attributes
    ----------
    centre
        The mean input, shape (d,).
    spanned, missing
        Unit vectors as rows, shapes (r, d) and (d - r, d): along which the input varies, or not.
    design
        Each row's input along the spanned directions, then 1, shape (n, r + 1).
    coefficients
        The response along those directions, then the reading at the centre, shape (r + 1, d).
    """

    centre: Array
    spanned: Array
    missing: Array
    design: Array
    coefficients: Array

    @property
    def scale(self) -> float:
        """The typical response, with the sign of the channels along their own axes."""
        responses = self.coefficients[:-1]
        size = np.sqrt(np.sum(responses**2) / max(len(responses), 1))
        return float(np.copysign(size, np.sum(responses * self.spanned)))

    @property
    def response(self) -> Array:
        """S, shape (d, d), with that of a perfect sensor where it is undetermined."""
        return self.coefficients[:-1].T @ self.spanned + self.scale * self.missing.T @ self.missing

    def spans(self, vector: Array) -> bool:
        """Say whether a vector lies in the directions spanned."""
        return bool(
            np.linalg.norm(self.missing @ vector) <= _WITHIN_SPAN_RAD * np.linalg.norm(vector)
        )


@dataclass(frozen=True)
class FittedPlateaus:
    """The rows of a table of plateaus, their fit, and the sensor's delay in seconds."""

    table: Table
    rows: Rows
    fit: ResponseFit
    delay: float
    delay_u: float


def fit_rows(rows: Rows) -> ResponseFit:
    """Find the directions that the inputs span, and fit the response along them."""
    inputs, share = rows.inputs, rows.weight / rows.weight.sum()
    centre = share @ inputs
    variances, directions = np.linalg.eigh((inputs - centre).T * share @ (inputs - centre))
    stds, directions = np.sqrt(np.maximum(variances[::-1], 0)), directions.T[::-1]
    directions = (
        directions * np.sign(directions[range(len(centre)), np.abs(directions).argmax(1)])[:, None]
    )
    noise = (
        np.einsum("ri,nij->nrj", directions, rows.frames[:, rows.axes]) * rows.motion_noise[:, None]
    )
    least = np.maximum(
        _LEAST_SIGNAL_TO_NOISE * np.sqrt(share @ np.sum(noise**2, axis=2)), _LEAST_SPAN * stds[0]
    )
    wide = stds > np.maximum(least, _LEAST_SPAN * np.abs(inputs).max())
    design = np.column_stack([(inputs - centre) @ directions[wide].T, np.ones(len(inputs))])
    root = np.sqrt(rows.weight)[:, None]
    coefficients = np.linalg.lstsq(root * design, root * rows.raw)[0]
    return ResponseFit(centre, directions[wide], directions[~wide], design, coefficients)


def mounting_lines(rows: Rows) -> Array:
    """Give orthonormal rows, shape (N, n), that span each mounting's own weighted straight line.

    Every error of a mounting only moves that line, so these N numbers per channel hold all the
    information about the sensor and the rig.
    """
    found = []
    for index in range(len(rows.mountings)):
        if (own := rows.group == index).any():
            scaled = rows.motion[own] / (np.abs(rows.motion[own]).max() or 1)
            columns = np.column_stack([np.ones(own.sum()), scaled]) * np.sqrt(
                rows.weight[own, None]
            )
            vectors, singular, _ = np.linalg.svd(columns, full_matrices=False)
            block = np.zeros((np.sum(singular > _RCOND * singular[0]), len(own)))
            block[:, own] = vectors.T[: len(block)]
            found.append(block)
    return np.concatenate(found)


def without_delay(rows: Rows, fit: ResponseFit) -> tuple[Rows, float, float]:
    """Find how far the sensor lags the table, which ramps show, and delay the reference as much.

    Gives the rows, the delay in seconds and its standard uncertainty.
    """
    if not rows.trend.any():
        return rows, 0.0, 0.0
    lines, root = mounting_lines(rows), np.sqrt(rows.weight)[:, None]
    pattern = -root * (rows.on_sensor(rows.trend)[:, rows.axes] @ fit.response.T)
    pattern, residuals = (part - lines.T @ (lines @ part) for part in (pattern, root * rows.raw))
    size, dof = np.sum(pattern**2), residuals.size - lines.shape[0] * residuals.shape[1] - 1
    if size <= 1e-12 * np.sum((root * rows.trend * fit.scale) ** 2) or dof < 1:
        return rows, 0.0, 0.0
    delay = float(np.sum(pattern * residuals) / size)
    # Ramps are noisier than plateaus, so this is the sandwich estimate, from each row's residual.
    u = (
        np.sqrt(np.sum((pattern * (residuals - delay * pattern)) ** 2) * residuals.size / dof)
        / size
    )
    return replace(rows, motion=rows.motion - delay * rows.trend), delay, float(u)
