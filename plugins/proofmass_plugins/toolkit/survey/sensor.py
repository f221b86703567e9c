"""One sensor over all recordings of a dataset: its rests, their directions, and its vibration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from proofmass import Channel, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.bursts import find_bursts
from proofmass_plugins.toolkit.poses.directions import faces_and_edges, recognise
from proofmass_plugins.toolkit.poses.layout import POSE_JUMP, Layout, jumps_between_poses
from proofmass_plugins.toolkit.sensors.grouping import AXES
from proofmass_plugins.toolkit.survey.traces import FEWEST_SAMPLES, Trace

_APART = 20.0  # noise levels between the farthest poses
_TURNED = 0.3  # of 1 g: rests that differ by less are one pose, with drift or a slight tilt
_OFF_SPHERE = 0.2  # rms, of the radius: soft iron leaves less, and Gaussian noise 0.4
_FLAT = 0.15  # of the largest standard deviation of points: a smaller one is no dimension
_FEWEST_ON_SPHERE, _MOST_POSES = 6, 2000
_ON_A_BOX = 0.85  # of the poses; of scattered ones, a seventh lie near a face or an edge
_MOSTLY = 0.6  # of the time: a sensor that is posed rests for longer
SLOWEST_VIBRATION = 4.0  # Hz: a hand, a slide or a robot moves more slowly


def dimensions(points: Array) -> int:
    """Count the directions in which points, shape (n, k), are spread."""
    sizes = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return int(np.sum(sizes > _FLAT * sizes.max()))


def on_sphere(points: Array) -> Array | None:
    """Give the points' directions from the centre of their sphere or circle, if they lie on one."""
    centred = points - points.mean(axis=0)
    squares = np.sum(centred**2, axis=1)
    radial = centred - np.linalg.lstsq(2 * centred, squares - squares.mean(), rcond=_FLAT)[0]
    radii = np.linalg.norm(radial, axis=1)
    most = _OFF_SPHERE if len(points) > FEWEST_SAMPLES else _OFF_SPHERE / 2  # few fit by chance
    return (
        radial / radii[:, None] if radii.min() > 0 and radii.std() < most * radii.mean() else None
    )


@dataclass(frozen=True, eq=False)
class Sensor:
    """The traces of one sensor or reference, one for each recording that has it.

    ``kind`` is what it measures, or ``None``. If ``guessed``, only the signals tell which channels
    are its own. ``doubts`` are settings that the user must give to single it out.
    """

    kind: str | None
    traces: Sequence[Trace]
    guessed: bool = False
    doubts: Mapping[str, str] = field(default_factory=dict)

    @property
    def channels(self) -> Sequence[Channel]:
        """Its channels in the first recording."""
        return self.traces[0].channels

    @property
    def axes(self) -> int:
        """The number of its channels."""
        return len(self.channels)

    @property
    def unit(self) -> str | None:
        """Its unit, if every recording states one."""
        return self.traces[0].unit if all(trace.unit for trace in self.traces) else None

    def reads_in(self, unit: str) -> bool:
        """Say whether its unit converts to this one."""
        return units.compatible(self.unit, unit)

    @cached_property
    def extent(self) -> float:
        """The widest range of any channel."""
        ends = [end(trace.values, axis=0) for trace in self.traces for end in (np.min, np.max)]
        return float(np.ptp(ends, axis=0).max())

    @cached_property
    def noise(self) -> float:
        """The usual noise of a sample."""
        return float(np.median([trace.noise.max() for trace in self.traces]))

    @cached_property
    def is_table(self) -> bool:
        """Whether each row is a pose."""
        rows = np.concatenate([trace.raw for trace in self.traces])
        if len(self.traces) > 1 and all(len(trace.raw) < FEWEST_SAMPLES for trace in self.traces):
            return False  # each file is a pose
        if self.axes < AXES or len(rows) <= _FEWEST_ON_SPHERE:
            # Any short list of numbers jumps so, unless its names say that it is a sensor's.
            short = len(rows) < FEWEST_SAMPLES and self.kind is not None
            return short and Layout(rows, self.traces[0].rate).is_table()
        flickers = self.traces[0].lsb.max() > POSE_JUMP * self.extent
        return jumps_between_poses(rows, self.extent) and not flickers and self.directions_seen > 1

    @cached_property
    def directions_seen(self) -> int:
        """The dimensions of a sphere that all rows span, or 0 if they lie on none."""
        rows = np.concatenate([t.raw[:: len(t.raw) // _MOST_POSES + 1] for t in self.traces])
        if self.axes != AXES or len(rows) < _FEWEST_ON_SPHERE or on_sphere(rows) is None:
            return 0
        return dimensions(rows)

    @cached_property
    def rests(self) -> Array:
        """The mean reading of each rest or row of a table, in order, shape (rests, axes)."""
        if self.is_table:
            return np.concatenate([trace.raw for trace in self.traces])[:_MOST_POSES]
        means = [t.values[a:b].mean(axis=0) for t in self.traces for a, b in self._rests_of(t)]
        return np.reshape(means, (-1, self.axes))

    def _rests_of(self, trace: Trace) -> list[tuple[int, int]]:
        """Take a file as one rest if it hardly varies beside the others, whatever hum it has."""
        whole = np.ptp(trace.values, axis=0).max() < POSE_JUMP * self.extent
        if len(self.traces) == 1 and len(trace.raw) < FEWEST_SAMPLES:
            return []
        return [(0, len(trace.raw))] if whole else trace.rests

    @cached_property
    def levels(self) -> Array:
        """The rests that differ from each other, shape (levels, axes)."""
        rests = self.rests
        span = np.ptp(rests, axis=0).max() if len(rests) else 0.0
        least = _TURNED * self.extent if self.is_table else _APART * self.noise
        if self.still_throughout or span <= max(least, POSE_JUMP * self.extent):
            return rests[:1]
        found = rests[:1]
        for rest in rests:
            if np.abs(found - rest).max(axis=1).min() > POSE_JUMP * span:
                found = np.vstack([found, rest])
        return found

    @property
    def still_throughout(self) -> bool:
        """Whether it is one record of noise and drift."""
        return len(self.traces) == 1 and not self.is_table and self.traces[0].still

    @cached_property
    def poses(self) -> Array:
        """The `levels`, if gravity turned between them; otherwise none."""
        levels = self.levels
        if len(levels) < 2:
            return levels[:0]
        if self.reads_in("g"):
            one_g = 1 / units.factor(self.unit, "g")
        else:  # an offset is much the same in all channels, and gravity is not
            one_g = np.ptp(levels, axis=1).min() if self.axes == AXES else 0.0
        if np.ptp(levels, axis=0).max() < _TURNED * one_g:
            return levels[:0]
        return levels[:0] if self.axes == AXES and on_sphere(levels) is None else levels

    @cached_property
    def box_poses(self) -> Array:
        """The direction of each of the `poses`, if they are faces and edges of a box; else none."""
        choices = faces_and_edges()
        if self.axes != AXES or len(self.poses) <= AXES or dimensions(self.poses) < AXES:
            return choices[:0]
        matched = recognise(self.poses, choices)
        return choices[matched[matched >= 0] if np.mean(matched >= 0) >= _ON_A_BOX else []]

    @cached_property
    def still(self) -> bool:
        """Whether every recording shows only noise and drift, in one pose."""
        return not self.is_table and all(t.still for t in self.traces) and not len(self.poses)

    @cached_property
    def shakes(self) -> bool:
        """Whether it vibrates, and is not posed or moved slowly."""
        if self.is_table or self.still or len(self.poses):
            return False
        moving = [trace for trace in self.traces if not trace.still]
        return 2 * sum(map(_is_vibration, moving)) > len(moving)

    @property
    def moves(self) -> bool:
        """Whether it is moved along a path, and is not posed or shaken."""
        long = any(len(trace.raw) >= FEWEST_SAMPLES for trace in self.traces)
        resting = sum(b - a for trace in self.traces for a, b in self._rests_of(trace))
        mostly = resting > _MOSTLY * sum(len(trace.raw) for trace in self.traces)
        posed = len(self.poses) > 2 or (len(self.poses) and mostly and len(self.rests) <= 2 * AXES)
        return long and not (self.is_table or self.still or self.shakes or posed)

    @cached_property
    def bursts(self) -> list[tuple[Trace, int, int]]:
        """The trace, start and stop row of each burst of vibration between quiet stretches."""
        return [
            (trace, *burst)
            for trace in (self.traces if self.shakes else ())
            for burst in find_bursts(trace.values[:, trace.liveliest], 1.0, brief_rests=False)
            or find_bursts(trace.values[:, trace.liveliest], 1.0, brief_rests=True)
        ]

    @cached_property
    def one_tone(self) -> bool:
        """Whether its vibration is a sine that stays within half an octave."""
        found = [
            tone.frequency * (trace.rate or 1)
            for trace in self.traces
            for tone in trace.tones
            if tone.pure
        ]
        tonal = all(trace.tonal for trace in self.traces if not trace.still)
        return bool(found and tonal and max(found) < np.sqrt(2) * min(found))


def _is_vibration(trace: Trace) -> bool:
    hz = trace.frequency_hz
    if hz is None or trace.stride > 1:
        return trace.tonal or (hz or 0) > SLOWEST_VIBRATION
    # A knock rings at a high frequency too, but is brief.
    return hz > SLOWEST_VIBRATION and (trace.tonal or len(trace.rests) < 2)
