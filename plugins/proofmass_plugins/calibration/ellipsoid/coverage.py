"""How well poses cover the sphere, and why some sets of poses cannot give an ellipsoid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Axis, DataError, Plot, Series
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS, Ellipsoid, design
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.directions import even_directions, name_roughly

NEAR_DEG = 30.0
_FLAT = 0.02  # poses this close to one plane, relative to their extent, lie in it
_SAME = 0.03  # poses this close to each other, relative to their extent, are one
_ADVICE = "spread the poses over all directions: the six faces, and as many edges and corners"
_NEARLY_FLAT = 0.15  # if the fit fails, poses this close to one plane are taken as the cause
_ROUGH = 0.15  # rms residual, relative to the field, beyond which readings lie on no ellipsoid
_SINGULAR = 1e-4  # per pose: a singular value this small is zero, even for noise-free data


@dataclass(frozen=True)
class Coverage:
    """How poses cover the sphere.

    Attributes
    ----------
    share
        Of all directions, those within `NEAR_DEG` of a pose.
    gap_deg, emptiest
        How far a direction can be from every pose, and that direction.
    dilution
        The uncertainty of the worst-known parameter, over that from as many poses spread evenly.
    """

    share: float
    gap_deg: float
    emptiest: Array
    dilution: float


def coverage(directions: Array) -> Coverage:
    """Measure how unit vectors, shape (n, 3), cover the sphere."""
    probes = even_directions(1000)
    chunks = np.array_split(directions, len(directions) // 2000 + 1)
    nearest = np.max([(probes @ chunk.T).max(axis=1) for chunk in chunks], axis=0)
    ours, even = (
        np.diag(np.linalg.pinv(terms.T @ terms / len(terms)))
        for terms in (design(directions), design(probes))
    )
    return Coverage(
        float(np.mean(nearest > np.cos(np.radians(NEAR_DEG)))),
        float(np.degrees(np.arccos(min(nearest.min(), 1)))),
        probes[nearest.argmin()],
        float(np.sqrt(np.max(ours / even))),
    )


def sphere_plot(groups: Sequence[tuple[str, Array]]) -> Plot:
    """Map named sets of unit vectors, each of shape (n, 3), in an equal-area projection."""
    series = [
        Series(np.degrees(np.arctan2(unit[:, 1], unit[:, 0])), unit[:, 2], name, "points")
        for name, directions in groups
        if len(unit := directions[:: len(directions) // 2000 + 1])
    ]
    edge = Series([-180, 180, 180, -180, -180], [-1, -1, 1, 1, -1], "the whole sphere", "dashed")
    return Plot(
        "Coverage of the sphere",
        Axis("azimuth of the field, from x toward y", "deg"),
        Axis("z component of its direction"),
        [*series, edge],
        "Each point is a pose, and equal areas here are equal on the sphere. The calibration is "
        "least certain where there are no points.",
    )


def readings_plot(raw: Array, channels: Sequence[str], unit: str | None) -> Plot:
    """Plot the readings from three sides, which needs no fit."""
    shown = (raw - raw.mean(axis=0))[:: len(raw) // 2000 + 1]
    series = [
        Series(shown[:, i], shown[:, j], f"{channels[j]} against {channels[i]}", "points")
        for i, j in ((0, 1), (0, 2), (1, 2))
    ]
    return Plot(
        "The poses from three sides",
        Axis("reading minus its mean", unit),
        Axis("reading minus its mean", unit),
        series,
        "Each view should fill a disc. A line in one view means that the poses lie on a circle.",
        equal=True,
    )


def distinct(raw: Array, most: int) -> int:
    """Count the different poses among readings, up to ``most``."""
    near, left, count = _SAME * np.ptp(raw, axis=0).max() / 2, raw, 0
    while len(left) and count < most:
        left, count = left[np.linalg.norm(left - left[0], axis=1) > near], count + 1
    return count


def require_spread(raw: Array, channels: Sequence[str], unit: str | None) -> None:
    """Refuse readings that are too few or lie on one circle."""
    plots = [readings_plot(raw, channels, unit)]
    if (count := distinct(raw, PARAMETERS)) < PARAMETERS:
        raise DataError(
            f"the data hold {count} different pose{'' if count == 1 else 's'}, and an "
            f"ellipsoid needs {PARAMETERS} or more",
            f"{len(raw)} were found, but some repeat others" if len(raw) > count else "",
            _ADVICE,
            "if the poses are known, the recipe one-step needs only 4",
            plots=plots,
        )
    if error := _on_a_circle(raw, _FLAT, plots):
        raise error


def _on_a_circle(raw: Array, flat: float, plots: list[Plot]) -> DataError | None:
    _, singular, right = np.linalg.svd(raw - raw.mean(axis=0), full_matrices=False)
    if singular[2] > flat * singular[0]:
        return None
    normal = right[2] * np.sign(right[2, np.abs(right[2]).argmax()])
    up, down = name_roughly(normal), name_roughly(-normal)
    return DataError(
        f"these {len(raw)} poses lie on one circle, so they cannot determine an ellipsoid",
        f"the reading along {up} hardly changes: the sensor was turned about that axis "
        "alone, or a channel is dead",
        f"add poses on both sides of the circle, toward {up} and {down}, and between",
        plots=plots,
    )


def require_determined(
    fit: Ellipsoid | None, raw: Array, noise: float, channels: Sequence[str], unit: str | None
) -> Ellipsoid:
    """Refuse a fit that failed or is dominated by ``noise``, which is relative to the field."""
    count = len(raw)
    if fit is not None:
        scatter = np.sqrt(np.sum(fit.residuals**2) / max(count - PARAMETERS, 1))
        _, singular, right = np.linalg.svd(fit.design, full_matrices=False)
        # Noise alone moves the directions enough to give a singular value about its own size.
        # And a fit that is uncertain by a tenth of the field is no calibration.
        least = max(max(scatter, noise) * max(2 * np.sqrt(count), 10), _SINGULAR * np.sqrt(count))
        if scatter < _ROUGH and singular[-1] > least:
            return fit
    plots = [readings_plot(raw, channels, unit)]
    if error := _on_a_circle(raw, _NEARLY_FLAT, plots):
        raise error
    if fit is None or scatter > _ROUGH / 3:
        raise DataError(
            f"these {count} poses do not lie on an ellipsoid, so the fit does not converge",
            "" if fit is None else f"the best one is off by {scatter:.0%} of its radius, rms",
            "check that `channels` are the three axes of one sensor, and that the sensor was "
            "turned through many directions in a steady field",
            plots=plots,
        )
    probes = even_directions(200)
    helpful = probes[np.abs(design(probes) @ right[-1]).argmax()]
    raise DataError(
        f"these {count} poses do not determine all {PARAMETERS} parameters of an ellipsoid",
        "they lie on two circles, on the faces alone or on a small cap, and other ellipsoids fit "
        "them as well",
        f"add a pose near {name_roughly(helpful)}, and {_ADVICE}",
        plots=[*plots, sphere_plot([("poses", fit.directions)])],
    )
