"""Cutting the turns out of a log, and fitting those that can be trusted."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Estimate, Plot
from proofmass_plugins.calibration.gyro_bias import GyroBias
from proofmass_plugins.calibration.gyro_checks import turn_fault
from proofmass_plugins.calibration.imu_logs import ImuLog, Span, sample_interval, specific_force
from proofmass_plugins.calibration.multi_position.fit import Propagation, Turn, TurnSequence
from proofmass_plugins.toolkit.poses.directions import name_roughly
from proofmass_plugins.toolkit.uncertainty.outliers import LeaveOneOut, leave_one_out

Array = NDArray[np.float64]
_FEWEST_TURNS = 6
_MARGIN = 0.3  # seconds of each rest that are integrated too, for motion too faint to be seen
_SLIGHT = 0.03  # of the largest turns: a smaller one is a knock that split a rest
_LOST = 0.1  # radians rms: the gyroscope does not follow the accelerometer
_FEWEST_KEPT = 0.75  # of the turns: if more disagree, the model is at fault rather than they
_SOUND_MISS_DEG = 0.2  # a turn that misses by less is no outlier, however well the others fit


@dataclass(frozen=True)
class LoggedTurn:
    """A turn, where it lies, and the row of the rest before it."""

    turn: Turn
    span: Span
    row: int
    name: str


def turns_between_rests(
    logs: list[ImuLog],
    spans: list[Span],
    sound: NDArray[np.intp],
    gravity: Array,
    bias: GyroBias,
    accelerometer: Estimate,
    ctx: Context,
) -> list[LoggedTurn]:
    up, links = gravity / np.linalg.norm(gravity, axis=1, keepdims=True), []
    for row, following in pairwise(sound):
        (index, begin, start), (other, stop, end) = spans[row], spans[following]
        if index != other or following != row + 1:
            continue
        log, name = logs[index], f"pose {row + 1} to {following + 1}"
        margin = max(round(_MARGIN / sample_interval(log)), 2)
        start, stop = (
            max(start - margin, (begin + start) // 2),
            min(stop + margin, (stop + end) // 2),
        )
        if fault := turn_fault(log, start, stop, bias):
            ctx.warn("turn_skipped", f"the turn from {name} was left out: {fault}")
            continue
        force = specific_force(log.accel[start:stop], accelerometer)
        rates = bias.removed(log.gyro[start:stop], force)
        turn = Turn.sampled(log.time[start:stop], rates, force, up[row], up[following])
        links.append(LoggedTurn(turn, (index, start, stop), row, name))
    reach = [np.abs(np.cumsum(link.turn.angles, axis=0)).max() for link in links]
    least = _SLIGHT * np.quantile(reach, 0.75) if links else 0
    return [link for link, size in zip(links, reach, strict=True) if size > least]


def fit_turns(
    links: list[LoggedTurn], traces: Plot, ctx: Context
) -> tuple[list[LoggedTurn], TurnSequence, Propagation]:
    if len(links) < _FEWEST_TURNS:
        raise DataError(
            f"the gyroscope shows {len(links)} whole turns between rests, and {_FEWEST_TURNS} or "
            "more are needed",
            "record both sensors without a break, turning slowly enough for the gyroscope's range",
            plots=[traces],
        )
    links, sequence = list(links), TurnSequence([link.turn for link in links])
    fewest = max(_FEWEST_KEPT * len(links), _FEWEST_TURNS)
    carried = sequence.refine(sequence.first_guess())
    while (test := _outlier_test(sequence, carried)) and test.rejected and len(links) > fewest:
        for index in reversed(test.rejected):
            miss = np.degrees(np.linalg.norm(carried.residuals[index]))
            ctx.warn(
                "outlier",
                f"the turn from {links.pop(index).name} misses by {miss:.2g}°, and was left out; "
                "it may have been too fast for the gyroscope",
            )
        sequence = TurnSequence([link.turn for link in links])
        carried = sequence.refine(carried.matrix)
    _require_determined(sequence, carried, traces)
    if test and test.suspects:
        ctx.warn(
            "suspect_turn",
            f"the turn from {' or '.join(links[index].name for index in test.suspects)} disagrees "
            "with the others, but was kept; check that it was within the gyroscope's range",
        )
    if not carried.converged:
        ctx.warn(
            "not_converged",
            "the gyroscope's fit did not converge; check the residuals, and record more turns",
        )
    return links, sequence, carried


def _outlier_test(sequence: TurnSequence, carried: Propagation) -> LeaveOneOut | None:
    """Test each turn against the others. ``None`` if even the worst misses by little."""
    test = leave_one_out(sequence.design(carried), carried.residuals)
    miss = np.degrees(np.linalg.norm(carried.residuals[test.worst]))
    return test if miss > _SOUND_MISS_DEG else None


def _require_determined(sequence: TurnSequence, carried: Propagation, traces: Plot) -> None:
    # A gyroscope that is never turned about some axis reads only noise along it.
    paths = [np.cumsum(turn.angles, axis=0) for turn in sequence.turns]
    _, reach, directions = np.linalg.svd(np.concatenate(paths), full_matrices=False)
    if reach[2] < 0.03 * reach[0]:
        raise DataError(
            f"the gyroscope is never turned about its {name_roughly(directions[2])} direction, or "
            "a channel is dead",
            "turn the sensor about each of its axes in turn, with that axis level",
            plots=[traces],
        )
    rms = np.sqrt(np.sum(carried.residuals**2) / (carried.residuals.size - 9))
    if not rms < _LOST:
        raise DataError(
            "the gyroscope does not follow the accelerometer, so the fit does not converge",
            f"at best, gravity carried through a turn misses by {np.degrees(rms):.0f}° rms",
            "check `gyro_channels`, that `channels` are right-handed, that both sensors share one "
            "clock, and that the turns stay within the gyroscope's range",
            plots=[traces],
        )
    if np.linalg.svd(sequence.design(carried).reshape(-1, 9), compute_uv=False)[-1] < max(
        0.05, 5 * rms
    ):
        raise DataError(
            f"these {len(sequence.turns)} turns do not determine all of the gyroscope's matrix",
            "a turn about the vertical does not move gravity, so it shows nothing",
            "turn about each axis with that axis level, from several different poses",
            plots=[traces],
        )
