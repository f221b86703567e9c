"""A gyroscope's reading at rest: its offset, its g-sensitivity, its noise and its drift."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass_plugins.calibration.gyro_rests import GyroRest, still_rests
from proofmass_plugins.calibration.imu_logs import ImuLog, sample_interval
from proofmass_plugins.calibration.pose_tables import Span
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.robust import robust_std
from proofmass_plugins.toolkit.detection.runs import constant_runs
from proofmass_plugins.toolkit.uncertainty.draws import ScatterErrors, covariance_from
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
    density, lsb
        Each channel's two-sided noise power density, and its converter's step.
    test
        The residuals' excess scatter, and the drift of the bias.
    """

    terms: Array
    rests: Sequence[GyroRest]
    design: Array
    residuals: Array
    u: Array
    rounding: Array
    density: Array
    lsb: Array
    test: ScatterTest

    def removed(self, gyro: Array, acceleration: Array) -> Array:
        """Give readings, shape (n, 3), minus what they would be at rest."""
        return gyro - self.terms[:, 0] - acceleration @ self.terms[:, 1:].T

    def densities(self, log: ImuLog, start: int, stop: int) -> Array:
        """Give the noise power density at each sample of a turn, shape (samples, 3).

        Without dither, all samples that stay on one code share its rounding error. A stamp that
        is off by its jitter gives a sample's time to its neighbour.
        """
        gyro, interval = log.gyro[start:stop], sample_interval(log)
        steps = np.diff(log.time[start:stop])
        jitter = robust_std(steps - np.median(steps)) / np.sqrt(2)
        found = self.density + (jitter * np.gradient(gyro, axis=0)) ** 2 / interval
        noise = np.sqrt(np.mean([rest.mean.std**2 for rest in self.rests], axis=0))
        for axis in np.flatnonzero(noise < _DITHER * self.lsb):
            lengths = np.diff(constant_runs(gyro[:, axis])).ravel()
            held = np.repeat(lengths, lengths) * interval
            found[:, axis] += self.lsb[axis] ** 2 / 12 * held
        return found

    def during(self, logs: Sequence[ImuLog], turns: Sequence[Span], force: Array) -> "TurnBias":
        """Follow the drift into m turns, whose mean accelerations are ``force``, shape (m, 3)."""
        count, drift = len(self.rests), self.test.drift
        weights = np.zeros((len(turns), count))
        if drift is None:
            return TurnBias(self, weights, self.test)
        history = _history(logs, self.rests, turns)
        drift = replace(drift, history=history.take(slice(count))).extended_to(history)
        if history.timed and drift.rms:
            of_one_channel = np.eye(len(history.start))[:, :, None] * [1, 0, 0]
            weights = self._kriging_weights(drift.covariance(of_one_channel)[:, :count], force)
        return TurnBias(self, weights, replace(self.test, drift=drift))

    def _kriging_weights(self, drift: Array, force: Array) -> Array:
        """Give the best linear unbiased prediction of the turns' residuals from the rests' means.

        ``drift`` is the covariance of the rests, and then of the turns, with the rests.
        """
        count = len(self.rests)
        rests = drift[:count] + np.diag(np.mean(self.u**2, axis=1) + self.test.excess[0])
        fitted = np.column_stack([np.ones(len(force)), force]) @ np.linalg.pinv(self.design)
        contrasts = np.linalg.svd(self.design)[0][:, 4:]
        inverse = np.linalg.pinv(contrasts.T @ rests @ contrasts, hermitian=True)
        return (drift[count:] - fitted @ rests) @ contrasts @ inverse @ contrasts.T


@dataclass(frozen=True)
class TurnBias:
    """The bias in m turns. ``weights``, shape (m, n), interpolate it between the rests.

    The drift of ``test`` has a row for each rest, and then for each turn.
    """

    at_rest: GyroBias
    weights: Array
    test: ScatterTest

    @property
    def shifts(self) -> Array:
        """How far the bias has drifted in each turn, shape (m, 3)."""
        return self.weights @ self.at_rest.residuals

    def errors(self, by_terms: Array, by_shift: Array) -> ScatterErrors:
        """Propagate to p results, from their derivatives by the terms and by the shifts.

        Those have the shapes (p, 3, 4) and (p, m, 3).
        """
        bias = self.at_rest
        by_rest = (by_terms @ np.linalg.pinv(bias.design)).swapaxes(1, 2)
        by_rest = by_rest + self.weights.T @ by_shift
        gain = np.concatenate([by_rest, -by_shift], axis=1)
        by_excess = covariance_from(gain)
        covariance = covariance_from(by_rest * bias.u) + self.test.excess[0] * by_excess
        rounding = covariance_from(by_terms[:, :, 0] * bias.rounding)
        stated = {"rounding": rounding}
        return ScatterErrors(covariance + rounding, self.test, [by_excess], gain, stated=stated)

    def covariance(self, by_terms: Array, by_shift: Array) -> Array:
        """Give the whole covariance of `errors`, with the drift."""
        errors = self.errors(by_terms, by_shift)
        return errors.covariance + errors.drift

    @property
    def terms_u(self) -> Array:
        """The standard uncertainties of the terms, shape (3, 4)."""
        by_shift = np.zeros((12, len(self.weights), 3))
        variances = np.diag(self.covariance(np.eye(12).reshape(12, 3, 4), by_shift))
        return np.sqrt(variances).reshape(3, 4)


def fit_bias(logs: Sequence[ImuLog], spans: Sequence[Span], gravity: Array) -> GyroBias | None:
    """Fit the gyroscope's reading in rests with accelerations ``gravity``, shape (rests, 3).

    An accelerometer cannot see a turn about the vertical, so rests in which the gyroscope moves
    are left out. ``None`` if too few remain.
    """
    lsb = _shared_lsb(logs)
    rests = still_rests(logs, spans, lsb)
    design = np.column_stack([np.ones(len(rests)), gravity[[rest.row for rest in rests]]])
    in_g = design / [1, 10, 10, 10]
    if len(rests) <= 4 or np.linalg.svd(in_g, compute_uv=False)[-1] < _COPLANAR:
        return None
    means = np.array([rest.mean.value for rest in rests])
    terms = np.linalg.pinv(design) @ means
    residuals, (u, density) = means - design @ terms, _pooled_noise(rests)
    readings = np.concatenate([rest.mean.value + rest.mean.noise for rest in rests])
    rounding = np.array([rounding_u(*channel) for channel in zip(readings.T, lsb, strict=True)])
    alike = np.broadcast_to(np.eye(3), (len(rests), 3, 3))
    test = assess_scatter(
        np.kron(np.eye(3), design[:, None]),
        residuals,
        u[:, :, None] ** 2 * alike,
        [alike],
        bool(u.all()),
        _history(logs, rests),
    )
    return GyroBias(terms.T, rests, design, residuals, u, rounding, density, lsb, test)


def _shared_lsb(logs: Sequence[ImuLog]) -> Array:
    """Give each channel's converter step. A log in which it never moves may show none."""
    steps = np.array([log.gyro_lsb for log in logs])
    shown = [own[own > 0] if own.any() else steps[steps > 0] for own in steps.T]
    return np.array([np.median(own) if len(own) else 0.0 for own in shown])


def _pooled_noise(rests: Sequence[GyroRest]) -> tuple[Array, Array]:
    """Give the uncertainty of each mean, and the noise density: one rest shows it only roughly."""
    seconds = np.array([rest.seconds for rest in rests])
    rounding = np.array([rest.mean.rounding for rest in rests])
    noise = np.maximum(np.array([rest.mean.u for rest in rests]) ** 2 - rounding**2, 0)
    density = np.average(noise * seconds[:, None], axis=0, weights=seconds)
    return np.sqrt(density / seconds[:, None] + rounding**2), density


def _history(
    logs: Sequence[ImuLog], rests: Sequence[GyroRest], turns: Sequence[Span] = ()
) -> History:
    unknown = [np.full(3, np.nan)] * len(turns)
    return History.of(
        [log.recording for log in logs],
        [*(rest.span for rest in rests), *turns],
        [*(rest.mean.change for rest in rests), *unknown],
        [*(rest.mean.change_u for rest in rests), *unknown],
    ).acting(np.eye(3))
