"""Telling a glide, which is a stretch of constant speed, from a rest.

Both read alike. The evidence is the speed that the motion before a stretch has left.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import Spans

Mask = NDArray[np.bool_]
# In units of the top speed since the last rest:
_FAST = 0.5  # keeping more speed than this is a glide, whatever follows
_SLOW = 0.05  # keeping more than this is one only if a later stop cancels the speed
_CANCELLED = 0.2  # the fraction of a glide's speed that such a stop may leave
_AHEAD = 20  # moves within which that stop must come
_SPEED_STDS = 6  # a speed within this many standard deviations of zero may be noise
_LEVEL_FROM = 2.0  # seconds of a stretch beside a move; what is further off may have drifted


@dataclass(frozen=True)
class Moves:
    """What happens between each steady stretch and the next, in m/s.

    Attributes
    ----------
    change
        Of the velocity, shape (moves, axes).
    variance
        Of the size of that change.
    top
        The largest change on the way.
    lost
        The variance of what gaps and clipping hide of the change.
    """

    change: Array
    variance: Array
    top: Array
    lost: Array

    @classmethod
    def between(cls, time: Array, values: Array, spans: Spans, white: float) -> "Moves":
        """Integrate accelerations, of the noise density ``white``, less their level beside them."""
        rate = (len(time) - 1) / (time[-1] - time[0])
        reach, count = max(round(_LEVEL_FROM * rate), 1), max(len(spans) - 1, 0)
        moves = cls(np.zeros((count, values.shape[1])), *np.zeros((3, count)))
        for at in range(count):
            (first, start), (stop, last) = spans[at : at + 2].tolist()
            beside = np.concatenate([values[first:start][-reach:], values[stop:last][:reach]])
            steps = np.diff(time[start - 1 : stop + 1])[:, None]
            velocity = np.cumsum((values[start : stop + 1] - beside.mean(axis=0)) * steps, axis=0)
            gap = time[stop] - time[start - 1]
            moves.change[at] = velocity[-1]
            moves.variance[at] = white**2 * (gap + gap**2 * rate / len(beside))
            moves.top[at] = np.sqrt(np.max(np.sum(velocity**2, axis=1)))
        return moves


def glide_speeds(moves: Moves, doubted: Mask | None = None, barred: Mask | None = None) -> Array:
    """Give the speed of each stretch that is a glide, and 0 for a rest. The first is a rest.

    A shock beyond the range also leaves some speed. A slow glide differs in that a later stretch
    cancels it. A move that is ``doubted`` starts even a fast glide only if that is cancelled, and
    one that is ``barred`` starts none.
    """
    speeds = np.zeros(len(moves.top) + 1)
    for at in range(len(moves.top)):
        if starts := not speeds[at]:
            if barred is not None and barred[at]:
                continue
            velocity, variance, top = np.zeros(moves.change.shape[1]), 0.0, 0.0
        else:  # what is lost may excuse a stop, but never turns a glide into a rest
            variance += moves.lost[at - 1] + moves.lost[at]
        velocity, variance = velocity + moves.change[at], variance + moves.variance[at]
        speed = float(np.linalg.norm(velocity))
        top, beyond_noise = max(top, speed, moves.top[at]), speed - _SPEED_STDS * np.sqrt(variance)
        fast = beyond_noise > _FAST * top and not (starts and doubted is not None and doubted[at])
        # Whatever the noise has grown to, it takes a move to end a glide.
        goes_on = moves.top[at] < _CANCELLED * speeds[at]
        if fast or goes_on or (beyond_noise > _SLOW * top and _cancelled(moves, at + 1, velocity)):
            speeds[at + 1] = speed
        elif _start_was_lost(moves, at):
            velocity = -moves.change[at + 1]
            speeds[at + 1] = np.linalg.norm(velocity)
    return speeds


def _start_was_lost(moves: Moves, at: int) -> bool:
    """Say whether a move may hide the speed that the next one takes away, and none gives back."""
    if not moves.lost[at] or at + 1 == len(moves.top):
        return False
    speed = np.linalg.norm(moves.change[at + 1])
    noise, hidden = _SPEED_STDS * np.sqrt([moves.variance[at + 1], moves.lost[at]])
    if not noise + _FAST * moves.top[at + 1] < speed < hidden:
        return False
    return bool(np.linalg.norm(moves.change[at + 2 :].sum(axis=0)) < _FAST * speed)


def _cancelled(moves: Moves, first: int, velocity: Array) -> bool:
    speed = np.linalg.norm(velocity)
    large = (at for at in range(first, len(moves.top)) if moves.top[at] > _CANCELLED * speed)
    ahead = list(islice(large, _AHEAD))
    left = np.linalg.norm(velocity + np.cumsum(moves.change[ahead], axis=0), axis=1)
    return bool(np.any(left < _CANCELLED * speed))
