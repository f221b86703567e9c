"""A plot in three dimensions: a box seen from above a corner, without perspective."""

import numpy as np

from proofmass import Plot
from proofmass_plugins.reporters.appearance import Trace, axis_title
from proofmass_plugins.reporters.svg import marks
from proofmass_plugins.reporters.svg.elements import GRID_COLOUR, Stroke, areas, lines, text
from proofmass_plugins.reporters.svg.scales import Scale
from proofmass_plugins.toolkit.arrays import Array

HEIGHT = 330.0
_SIDES = np.array([200.0, 200.0, 150.0])
# Rightwards and downwards on the page, from 60° clockwise of x and 30° above the floor.
_VIEW = np.array([[0.866, 0.5, 0.0], [0.25, -0.433, -0.866]])
_WALLS = (-1, 1, -1)  # the side of each axis at which a wall stands behind the traces
# For each axis: a corner of the edge that bears its labels, the way out, and its title's turn.
_LABELLED = (
    ((0, -1, -1), (-0.5, 0.75), 16),
    ((1, 0, -1), (0.9, 0.45), -41),
    ((1, 1, 0), (1.1, 0.0), -90),
)
_INTERVALS = 5
_TO_LABELS, _TO_TITLE = 18, 42


def box(plot: Plot, traces: list[Trace], centre: tuple[float, float]) -> str:
    """Draw the walls, their ticks and the traces about a point of the page."""

    def on_page(points: Array) -> Array:
        return _VIEW @ np.transpose(points) + np.array(centre)[:, None]

    coordinates = [(t.x, t.y, 0 * t.x if t.series.z is None else t.series.z) for t in traces]
    scales = _scales(coordinates, plot.equal)
    walls = [on_page(_wall(axis)) for axis in range(3)]
    parts = [areas([(x, y) for x, y in walls], "#f6f6f6")]
    for axis, title in enumerate(map(axis_title, (plot.x, plot.y, plot.z))):
        ticks = scales[axis].ticks(_INTERVALS)
        places, (corner, outwards, turn) = scales[axis](ticks.values), _LABELLED[axis]
        grid: list[Stroke] = [tuple(on_page(_grid_line(axis, place))) for place in places]
        edge = np.array(corner) * _SIDES / 2 + np.outer([0, *places], np.eye(3)[axis])
        middle, *spots = on_page(edge).T
        parts.append(lines(grid, GRID_COLOUR))
        for label, spot in zip(ticks.labels, spots, strict=True):
            x, y = spot + _TO_LABELS * np.array(outwards)
            parts.append(text(label, x, y))
        x, y = middle + _TO_TITLE * np.array(outwards)
        parts.append(text(f"{title} {ticks.note}".strip(), x, y, turn=turn))
    parts.append(lines([(np.r_[x, x[0]], np.r_[y, y[0]]) for x, y in walls], "#bbb"))
    for trace, values in zip(traces, coordinates, strict=True):
        points = np.column_stack([scale(each) for scale, each in zip(scales, values, strict=True)])
        parts.append(marks.through(trace, *on_page(points)))
    return "".join(parts)


def _scales(coordinates: list[tuple[Array, Array, Array]], equal: bool) -> list[Scale]:
    scales = [Scale.around(values) for values in zip(*coordinates, strict=True)]
    if equal:
        per_point = max(scale.range / side for scale, side in zip(scales, _SIDES, strict=True))
        scales = [s.widened(per_point * side) for s, side in zip(scales, _SIDES, strict=True)]
    return [scale.between(-side / 2, side / 2) for scale, side in zip(scales, _SIDES, strict=True)]


def _wall(axis: int) -> Array:
    corners = np.insert([[-1, -1], [-1, 1], [1, 1], [1, -1]], axis, _WALLS[axis], axis=1)
    return corners * _SIDES / 2


def _grid_line(axis: int, place: float) -> Array:
    """Run across one wall to where it meets the other that this axis lies in, and across that."""
    others = np.delete(_WALLS, axis) * np.delete(_SIDES, axis) / 2
    return np.insert(others * [[-1, 1], [1, 1], [1, -1]], axis, place, axis=1)
