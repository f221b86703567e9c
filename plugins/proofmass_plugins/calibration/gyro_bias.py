"""A gyroscope's reading at rest: its offset, its g-sensitivity, its noise and its drift."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Context, Recording
from proofmass_plugins.calibration.gyro_rests import GyroRest, still_rests
from proofmass_plugins.calibration.imu_logs import ImuLog
from proofmass_plugins.calibration.pose_tables import Span
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.robust import robust_std
from proofmass_plugins.toolkit.detection.runs import constant_runs
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.means import rounding_u
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter

_COPLANAR = 0.1  # in g: rests this close to one plane do not determine the g-sensitivity
_DITHER = 0.5  # LSB: with more noise, rounding is white and is part of the noise at rest
# For a gyroscope's budget. Its noise in a turn includes any rounding there.
REMEDIES = {
    "noise": "rest for longer and turn further, or choose a finer range",
    "accelerometer": "improve the accelerometer's calibration, with more and longer rests",
    "turn angle": "turn against a stop, or through more revolutions",
    "tilt": "keep the axis of each turn nearer to the body's, or repeat the turns",
}


@dataclass(frozen=True)
class RestTimes:
    """Where the rests lie in the recordings, and how the reading changed within each."""

    recordings: Sequence[Recording]
    spans: Sequence[Span]
    change: Array
    change_u: Array

    @classmethod
    def of(cls, logs: Sequence[ImuLog], rests: Sequence[GyroRest]) -> "RestTimes":
        """Keep that much of the rests, and none of their samples."""
        changes = np.array([(rest.change, rest.change_u) for rest in rests])
        recordings = [log.recording for log in logs]
        return cls(recordings, [rest.span for rest in rests], *changes.swapaxes(0, 1))

    def history(self, turns: Sequence[Span] = ()) -> History:
        """Give the history of the rests, and then of these turns."""
        unknown = np.full((len(turns), 3), np.nan)
        changes = np.vstack([self.change, unknown]), np.vstack([self.change_u, unknown])
        return History.of(self.recordings, [*self.spans, *turns], *changes).acting(np.eye(3))


@dataclass(frozen=True)
class GyroBias:
    """The reading in n rests, ``offset + g_sensitivity @ acceleration``.

    Attributes
    ----------
    terms
        For each channel its offset, then its row of the g-sensitivity, shape (3, 4).
    design, residuals
        What multiplies a channel's terms in each rest, shape (n, 4), and what is left, (n, 3).
    u
        Of each rest's mean, from noise and rounding, shape (n, 3).
    rounding
        Of the offset: rests that read the same codes share their rounding error.
    std, density, lsb
        Each channel's noise, as a sample's standard deviation and as a two-sided power density,
        and its converter's step.
    test
        The residuals' excess scatter, and the drift of the bias.
    """

    terms: Array
    rests: RestTimes
    design: Array
    residuals: Array
    u: Array
    rounding: Array
    std: Array
    density: Array
    lsb: Array
    test: ScatterTest

    def removed(self, gyro: Array, acceleration: Array) -> Array:
        """Give readings, shape (n, 3), minus what they would be at rest."""
        return gyro - self.terms[:, 0] - (self.terms[:, 1:] @ acceleration.T).T

    def densities(self, log: ImuLog, start: int, stop: int) -> Array:
        """Give the noise power density at each sample of a turn, shape (samples, 3).

        Without dither, all samples that stay on one code share its rounding error. A stamp that
        is off by its jitter gives a sample's time to its neighbour.
        """
        gyro, interval = log.gyro[start:stop], log.interval
        found = np.broadcast_to(self.density, gyro.shape)
        if log.stamps is not None:
            steps = np.diff(log.times(start, stop))
            jitter = robust_std(steps - np.median(steps)) / np.sqrt(2)
            found = found + (jitter * np.gradient(gyro, axis=0)) ** 2 / interval
        for axis in np.flatnonzero(self.std < _DITHER * self.lsb):
            lengths = np.diff(constant_runs(gyro[:, axis])).ravel()
            held = np.repeat(lengths, lengths) * interval
            found = found + np.outer(held, np.eye(3)[axis] * self.lsb**2 / 12)
        return found


def fit_bias(
    logs: Sequence[ImuLog], spans: Sequence[Span], gravity: Array, ctx: Context
) -> GyroBias | None:
    """Fit the gyroscope's reading in rests with accelerations ``gravity``, shape (rests, 3).

    An accelerometer cannot see a turn about the vertical, so rests in which the gyroscope moves
    are left out. ``None`` if too few remain.
    """
    lsb = _shared_lsb(logs)
    rests = still_rests(logs, spans, lsb, ctx)
    design = np.column_stack([np.ones(len(rests)), gravity[[rest.row for rest in rests]]])
    in_g = design / [1, 10, 10, 10]
    if len(rests) <= 4 or np.linalg.svd(in_g, compute_uv=False)[-1] < _COPLANAR:
        return None
    means = np.array([rest.value for rest in rests])
    terms = np.linalg.pinv(design) @ means
    residuals, (u, density) = means - design @ terms, _pooled_noise(rests)
    rounding = np.array([_shared_rounding(rests, axis, step) for axis, step in enumerate(lsb)])
    std = np.sqrt(np.mean([rest.std**2 for rest in rests], axis=0))
    times = RestTimes.of(logs, rests)
    alike = np.broadcast_to(np.eye(3), (len(rests), 3, 3))
    test = assess_scatter(
        np.kron(np.eye(3), design[:, None]),
        residuals,
        u[:, :, None] ** 2 * alike,
        [alike],
        bool(u.all()),
        times.history(),
    )
    return GyroBias(terms.T, times, design, residuals, u, rounding, std, density, lsb, test)


def _shared_lsb(logs: Sequence[ImuLog]) -> Array:
    """Give each channel's converter step. A log in which it never moves may show none."""
    steps = np.array([log.gyro_lsb for log in logs])
    shown = [own[own > 0] if own.any() else steps[steps > 0] for own in steps.T]
    return np.array([np.median(own) if len(own) else 0.0 for own in shown])


def _pooled_noise(rests: Sequence[GyroRest]) -> tuple[Array, Array]:
    """Give the uncertainty of each mean, and the noise density: one rest shows it only roughly."""
    seconds = np.array([rest.seconds for rest in rests])
    rounding = np.array([rest.rounding for rest in rests])
    noise = np.maximum(np.array([rest.u for rest in rests]) ** 2 - rounding**2, 0)
    density = np.average(noise * seconds[:, None], axis=0, weights=seconds)
    return np.sqrt(density / seconds[:, None] + rounding**2), density


def _shared_rounding(rests: Sequence[GyroRest], axis: int, lsb: float) -> float:
    return rounding_u(np.concatenate([rest.readings[:, axis] for rest in rests]), lsb)
