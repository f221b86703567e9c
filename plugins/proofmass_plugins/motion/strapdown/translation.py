"""Motion that a stance detector passes: the gentle acceleration and the glide of a lift or a cart.

Both are sought in the force as the gyroscope alone turns it to the local level.
"""

import math
from dataclasses import replace

import numpy as np

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.glides import Moves, glide_speeds
from proofmass_plugins.motion.strapdown.mechanisation import (
    ATTITUDE,
    DELTA_ANGLE,
    DELTA_VELOCITY,
    STEP,
    first_state,
    navigate,
)
from proofmass_plugins.motion.strapdown.stance import Mask, squared_norms
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.runs import Spans, true_runs
from proofmass_plugins.toolkit.moving_mean import moving_mean
from proofmass_plugins.toolkit.rotations import to_level

_BLOCK = 0.2  # seconds over which the force is averaged
_GENTLEST = 0.04  # m/s²: a smaller acceleration cannot be told from drift
_NOISE_STDS = 5.0  # nor can one within this many standard deviations of a block's mean
# How fast the force at rest may change:
_DRIFT = 0.001  # m/s³, as the bias drifts
_LARGEST_BIAS, _BIAS_BLOCKS = 0.003, 10  # rad/s; a slower rate over so many blocks may be a bias
_PER_RADIAN = 0.3  # m/s², as the bias and the scale errors turn with the sensor
_MOST_SLACK = 1.0  # m/s²; more than this the stance detector does not pass
_ROLLS = 0.1  # rad/s of tilting: faster than this it is a foot that rolls, not a lift that starts
_SWINGS = 0.5  # rad/s of tilting between two stretches, which no vehicle keeps up
_LONGEST_STANCE = 2.0  # seconds; a longer stretch after a swing may be on an escalator
# Standard uncertainties of the velocity that a move leaves:
_SWAY, _TURN_ERROR = 0.005, 0.01  # m/s, and m/s² for each of the first two radians turned


def level_force(steps: Array, attitude: Array, earth: Earth) -> tuple[Array, Array]:
    """Give each increment's force and rate in the local-level frame, without any aiding."""
    # With no gravity to cancel, no growing speed turns the frame.
    weightless = replace(earth, gravity=0.0)
    state, (force, rate) = first_state(weightless, attitude), np.empty((2, len(steps), 3))
    for rows in chunks(len(steps)):
        part = steps[rows]
        states = navigate(
            part * (np.arange(part.shape[1]) // 3 != DELTA_VELOCITY // 3), state, weightless
        )
        state, attitudes = states[-1], states[:-1, ATTITUDE : ATTITUDE + 4]
        for found, at in ((force, DELTA_VELOCITY), (rate, DELTA_ANGLE)):
            found[rows] = to_level(attitudes, part[:, at : at + 3]) / part[:, [STEP]]
    return force, rate


def without_accelerations(
    time: Array, force: Array, rate: Array, still: Mask, least: float, white: float
) -> Mask:
    """Unmark the increments in which the force has left its level at rest, and those beside them.

    ``least`` is the converter's step in m/s², and ``white`` the size of the force's noise density.
    """
    width = max(round(_BLOCK * (len(time) - 1) / (time[-1] - time[0])), 1)
    starts = np.arange(0, len(time), width)
    counts = np.diff(np.r_[starts, len(time)])
    means, rates = (np.add.reduceat(part, starts) / counts[:, None] for part in (force, rate))
    tilting = np.add.reduceat(squared_norms(rate[:, :2]), starts) / counts
    limit = max(_GENTLEST, least, _NOISE_STDS * white / math.sqrt(_BLOCK))
    off = _off_level(means, np.logical_and.reduceat(still, starts), _allowances(rates), limit)
    off &= (tilting < _ROLLS**2) & (2 * counts > width)
    # An acceleration starts below the limit. Beside a swing the stance detector knows better.
    beside = np.convolve(off, np.ones(3))[1:-1] > 0
    swings = np.convolve(tilting > _SWINGS**2, np.ones(5))[2:-2] > 0
    return still & ~np.repeat(np.where(swings, False, beside), counts)


def _allowances(rates: Array) -> Array:
    """Give how far the force at rest may move in each block, from its mean rate."""
    slow = np.linalg.norm(moving_mean(rates, _BIAS_BLOCKS)[:, :2], axis=1)
    by_bias = STANDARD_GRAVITY * np.minimum(slow, _LARGEST_BIAS)
    return _BLOCK * (_DRIFT + by_bias + _PER_RADIAN * np.linalg.norm(rates, axis=1))


def _off_level(means: Array, still: Mask, allowances: Array, limit: float) -> Mask:
    """Follow the level of the still blocks as fast as drift could move it, and mark the others."""
    off, level, slack = np.zeros(len(means), dtype=bool), means[0].tolist(), _MOST_SLACK
    for at, (mean, allowance) in enumerate(zip(means.tolist(), allowances.tolist(), strict=True)):
        slack, distance = min(slack + allowance, _MOST_SLACK), math.dist(mean, level)
        if distance > limit + slack:
            off[at] = True
        elif still[at]:
            share = slack / max(distance, slack)
            level = [old + share * (new - old) for old, new in zip(level, mean, strict=True)]
            slack /= 2
    return off


def without_glides(
    time: Array, force: Array, rate: Array, still: Mask, white: Array, lost: Array
) -> tuple[Mask, float]:
    """Unmark the glides, and give the speed of one with which the record ends, or else 0.

    ``white`` has the noise densities of the rate and the force, shape (6,), and ``lost`` the
    variance of what gaps and clipping hide of each increment's velocity.
    """
    spans = true_runs(still)
    if len(spans) < 2:
        return still, 0.0
    moves = Moves.between(time, force, spans, float(np.linalg.norm(white[3:])))
    gaps = time[spans[1:, 0]] - time[spans[:-1, 1] - 1]
    counts = spans[1:, 0] - spans[:-1, 1]
    angles = _sums(squared_norms(rate) ** 0.5, spans) / counts * gaps
    variance = moves.variance + _SWAY**2
    variance += (_TURN_ERROR * np.minimum(angles, 2) * gaps) ** 2
    variance += (STANDARD_GRAVITY * np.linalg.norm(white[:3])) ** 2 * gaps**3 / 12
    swings = _sums(squared_norms(rate[:, :2]), spans) / counts > _SWINGS**2
    brief = time[spans[1:, 1] - 1] - time[spans[1:, 0]] < _LONGEST_STANCE
    moves = replace(moves, variance=variance, lost=_sums(lost, spans))
    speeds = glide_speeds(moves, swings, swings & brief)
    resting = still.copy()
    for start, stop in spans[speeds > 0]:
        resting[start:stop] = False
    return resting, float(speeds[-1])


def _sums(values: Array, spans: Spans) -> Array:
    """Sum the values between each span and the next."""
    return np.add.reduceat(values, spans.ravel()[1:-1])[::2]
