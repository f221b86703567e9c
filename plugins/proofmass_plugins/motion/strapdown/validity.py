"""Where the filter's linear covariance falls short: the band is widened there, or withheld."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from proofmass import Context
from proofmass_plugins.motion.strapdown.fit import NavigationProblem, NavigationSolution
from proofmass_plugins.motion.strapdown.loops import DYNAMIC, LENGTH, TILT
from proofmass_plugins.motion.strapdown.mechanisation import POSITION, VELOCITY
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs

# Standard uncertainties in rad. At twice these, sin x is 3 % and 16 % from x.
_TILT_LOST, _HEADING_LOST = 0.2, 0.5
_HORIZONTAL = [POSITION, POSITION + 1, VELOCITY, VELOCITY + 1, TILT + 2]
# The 95 % point of half a squared angle error is 1.96 times the angle's variance. For the two
# tilts together it is 0.76 of that for the sum of their variances.
_BOTH_TILTS = 0.76
_REFUSED_FOR = 0.5  # seconds; a shorter run of rejected ZUPTs is only the edge of a rest
_OVERRULED = 0.5  # of the speed at which ZUPTs were rejected: a larger correction then undoes it


def qualified(
    time: Array, problem: NavigationProblem, solution: NavigationSolution, zero: float, ctx: Context
) -> NavigationSolution:
    """Add the terms of second order in the attitude's error, and withhold what is lost.

    ``time`` is that of the states, and messages count from ``zero``. The covariances at the epochs
    are changed in place.
    """
    time = time[solution.edges]
    solution = widened(solution, _second_order(time, solution, problem.earth.gravity))
    covariances, used = solution.covariances, solution.scores[:, 2] == 1
    tilt, heading = solution.filtered[:, :2].max(axis=1), covariances[:, TILT + 2, TILT + 2]
    for lost, what, rows in (
        (tilt > _TILT_LOST**2, "attitude", list(range(DYNAMIC))),
        (heading > _HEADING_LOST**2, "heading", _HORIZONTAL),
    ):
        if lost.any() and np.isfinite(covariances[first := _onset(lost, used), 0, 0]):
            _withhold(covariances, first, rows)
            ctx.warn(
                "attitude_lost",
                f"the gyroscope's drift has lost the {what} by {time[lost][0] - zero:.4g} s, so "
                f"from {time[first] - zero:.4g} s on the path is unknown and has no band; start "
                "with a longer rest, set `zero_velocity` if there are more, or shorten the record",
            )
    if (overruled := _overruled(time, problem.epochs[2], solution)) is not None:
        first = overruled
        _withhold(covariances, first, list(range(DYNAMIC)))
        ctx.warn(
            "rests_refused",
            f"the speed in the rests after {time[first] - zero:.4g} s is not zero, and no stop "
            "cancels it, so from there on the path has no band; leave out any rest that was a "
            "glide with `exclude`, and check for a shock beyond the sensor's range",
        )
    return _with_end_covariance(solution)


def widened(solution: NavigationSolution, u: Array) -> NavigationSolution:
    """Add standard uncertainties of position and velocity, shape (epochs, 6), in place."""
    solution.covariances[:, range(TILT), range(TILT)] += u**2
    return _with_end_covariance(solution)


def _with_end_covariance(solution: NavigationSolution) -> NavigationSolution:
    end = solution.covariance.copy()
    end[:DYNAMIC, :DYNAMIC] = solution.covariances[-1]
    unknown = np.flatnonzero(np.isnan(np.diag(end)))
    end[unknown], end[:, unknown] = np.nan, np.nan
    return replace(solution, covariance=end)


def _withhold(covariances: Array, first: int, rows: list[int]) -> None:
    covariances[first:, rows], covariances[first:, :, rows] = np.nan, np.nan


def _second_order(time: Array, solution: NavigationSolution, gravity: float) -> Array:
    """Give what the linear model lacks. A tilt of either sign lowers the path, as cos x < 1.

    Likewise an error of the heading shortens each step along its direction.
    """
    states, steps = solution.states[solution.edges], np.diff(time, prepend=time[0])
    variances = solution.covariances[:, range(TILT, LENGTH), range(TILT, LENGTH)]
    u = np.zeros((len(time), TILT))
    moves = np.diff(states[:, :2], axis=0, prepend=states[:1, :2])
    u[:, :2] = np.cumsum(variances[:, [2]] * moves, axis=0)
    u[:, VELOCITY : VELOCITY + 2] = variances[:, [2]] * states[:, VELOCITY : VELOCITY + 2]
    # The last ZUPT has balanced whatever tilt was there by then.
    last = np.flatnonzero(solution.scores[:, 2] == 1).max(initial=0)
    tilt = variances[last:, :2].sum(axis=1)
    sinking = _BOTH_TILTS * gravity * np.maximum(tilt - tilt[0], 0)
    u[last:, VELOCITY + 2] = np.cumsum(sinking * steps[last:])
    u[:, 2] = np.cumsum(u[:, VELOCITY + 2] * steps)
    return u


def _onset(lost: NDArray[np.bool_], used: NDArray[np.bool_]) -> int:
    """Give the first epoch that is spoilt. A later ZUPT carries the fault back to the last."""
    first = int(lost.argmax())
    return int(np.flatnonzero(used[:first]).max(initial=-1)) + 1 if used[first:].any() else first


def _overruled(time: Array, rests: NDArray[np.int64], solution: NavigationSolution) -> int | None:
    """Find ZUPTs that were rejected for a speed which no stop cancelled.

    The filter then either gives in, or the record ends. Gives the first epoch of the rest before.
    """
    epochs = np.flatnonzero(rests >= 0)
    speed, correction = solution.filtered[:, 2:].T
    for start, stop in true_runs(solution.scores[epochs, 2] == 0):
        first, last = epochs[start], epochs[stop - 1]
        if time[last] - time[first] < _REFUSED_FOR:
            continue
        if stop == len(epochs) or correction[epochs[stop]] > _OVERRULED * speed[first]:
            before = rests[epochs[max(start - 1, 0)]]
            return int(np.argmax(rests == before) if before else epochs[max(start - 1, 0)] + 1)
    return None
