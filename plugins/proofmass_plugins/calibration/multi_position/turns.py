"""Cutting the turns out of a log, and fitting those that can be trusted."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Estimate, Plot, Table
from proofmass.fitting import in_parallel
from proofmass_plugins.calibration.gyro_bias import GyroBias
from proofmass_plugins.calibration.gyro_checks import turn_fault
from proofmass_plugins.calibration.imu_logs import (
    ImuLog,
    sections_at,
    specific_force,
)
from proofmass_plugins.calibration.multi_position.fit import Propagation, TurnSequence
from proofmass_plugins.calibration.multi_position.integration import Integration, Turn
from proofmass_plugins.calibration.pose_tables import Span, extremes, numbers_of, overlaps, spans_of
from proofmass_plugins.calibration.turn_bias import TurnBias
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.datasheet import Nominal
from proofmass_plugins.toolkit.poses.directions import name_roughly
from proofmass_plugins.toolkit.sections.numbered import Section
from proofmass_plugins.toolkit.uncertainty.outliers import LeaveOneOut, leave_one_out

_FEWEST_TURNS = 6  # each gives two equations, for nine parameters and a few to spare
_MARGIN = 0.3  # seconds of each rest that are integrated too, for motion too faint to be seen
_SLIGHT = 0.03  # of the largest turns: a smaller one is a shock that split a rest
_MOST_RMS = 0.1  # radians rms: the gyroscope does not follow the accelerometer
_FEWEST_KEPT = 0.75  # of the turns: if more disagree, the model is at fault rather than they
_SOUND_DEG = 0.2  # a turn with a smaller residual is no outlier, however well the others fit
_UNTURNED = 0.03  # of the most-turned direction: about as much as a hand wobbles
# Every combination of A's elements needs this many radians of turn, and this relative uncertainty.
_LEAST_TURN, _MOST_UNCERTAIN = 0.05, 0.2


@dataclass(frozen=True)
class LoggedTurn:
    """A turn, where it lies, and the row of the rest before it, whose number it has.

    ``densities`` holds the gyroscope's noise power density in each step, shape (steps, 3), and
    ``extremes`` its least and greatest readings.
    """

    turn: Turn
    span: Span
    row: int
    name: str
    section: Section
    densities: Array
    extremes: list[list[float]]

    def describe(self) -> str:
        """Name it for a message: ``pose 3 to 4 (12 to 14.5 s)``."""
        return _described(self.name, self.section)


def _described(name: str, section: Section) -> str:
    return f"{name} ({section.start_s:.6g} to {section.stop_s:.6g} s)"


def turns_between_rests(
    logs: list[ImuLog],
    poses: Table,
    sound: NDArray[np.intp],
    gravity: Array,
    bias: GyroBias,
    accelerometer: Estimate,
    ctx: Context,
) -> list[LoggedTurn]:
    """Cut out the turns between neighbouring ``sound`` rests that can be integrated."""
    up, turns = gravity / np.linalg.norm(gravity, axis=1, keepdims=True), []
    spans, numbers = spans_of(poses), numbers_of(poses)
    rows = [a for a, b in pairwise(sound.tolist()) if b == a + 1 and spans[a][0] == spans[b][0]]
    moves = [(_between(spans[row], spans[row + 1]), int(numbers[row]), "") for row in rows]
    for row, section in zip(ctx.progress(rows), sections_at(logs, moves), strict=True):
        (index, begin, start), (_, stop, end) = spans[row], spans[row + 1]
        log, name = logs[index], f"pose {numbers[row]} to {numbers[row + 1]}"
        margin = max(round(_MARGIN / log.interval), 2)
        start, stop = (
            max(start - margin, (begin + start) // 2),
            min(stop + margin, (stop + end) // 2),
        )
        if overlaps((index, start, stop), poses.metadata.get("excluded", ())):
            continue
        if fault := turn_fault(log, start, stop, bias):
            turn_name = _described(name, section)
            ctx.warn("turn_skipped", f"the turn from {turn_name} was left out: {fault}")
            continue
        force = specific_force(log.accel[start:stop], accelerometer)
        rates = bias.removed(log.gyro[start:stop], force)
        if log.stamps is None:
            turn = Turn.evenly_sampled(log.interval, rates, force, up[row], up[row + 1])
        else:
            turn = Turn.sampled(log.stamps[start:stop], rates, force, up[row], up[row + 1])
        densities = bias.densities(log, start, stop)[1:]
        seen = extremes([log.gyro[start:stop]])
        turns.append(LoggedTurn(turn, (index, start, stop), row, name, section, densities, seen))
    return turns


def _between(rest: Span, following: Span) -> Span:
    return rest[0], rest[2], max(rest[2], following[1])


def remove_drift(turns: list[LoggedTurn], bias: GyroBias) -> None:
    """Take the bias's drift out of the turns, each in its place so that none is held twice."""
    for at, shift in enumerate(bias_during(turns, bias).shifts):
        turns[at] = replace(turns[at], turn=turns[at].turn.without(shift))


def without_slight(turns: list[LoggedTurn]) -> list[LoggedTurn]:
    """Leave out the turns that are only shocks."""
    excursions = [np.abs(np.cumsum(logged.turn.angles, axis=0)).max() for logged in turns]
    least = _SLIGHT * np.quantile(excursions, 0.75) if turns else 0
    return [logged for logged, size in zip(turns, excursions, strict=True) if size > least]


def bias_during(turns: list[LoggedTurn], bias: GyroBias) -> TurnBias:
    """Follow the bias from the rests into the turns."""
    force = np.array([logged.turn.mean_gravity for logged in turns]).reshape(-1, 3)
    return TurnBias.of(bias, [logged.span for logged in turns], force)


def nominal_misses(sequence: TurnSequence, bias: TurnBias, nominal: Nominal) -> Array:
    """Give the degrees by which an uncalibrated gyroscope would miss gravity after each turn."""
    terms = bias.at_rest.terms
    offsets = terms[:, 0] + bias.shifts - nominal.zero

    def as_read(turn: Turn, offset: Array) -> Turn:
        removed = (terms[:, 1:] @ turn.gravity.T + offset[:, None]) * turn.seconds
        return replace(turn, angles=turn.angles + removed.T)

    def residuals(batch: slice) -> Array:
        turns = list(map(as_read, sequence.turns[batch], offsets[batch]))
        return Integration(turns, np.diag(nominal.gain)).residuals

    found = np.concatenate(list(in_parallel(residuals, sequence.batches)))
    return np.degrees(np.linalg.norm(found, axis=1))


def fit_turns(
    turns: list[LoggedTurn], traces: Plot, ctx: Context
) -> tuple[list[LoggedTurn], TurnSequence, Propagation]:
    """Fit the matrix, leaving out outliers. Give the turns that remain, and their fit."""
    if len(turns) < _FEWEST_TURNS:
        raise DataError(
            f"the gyroscope shows {len(turns)} whole turns between rests, and {_FEWEST_TURNS} or "
            "more are needed",
            *(f"the turn from {logged.describe()}" for logged in turns),
            "record both sensors without a break, turning slowly enough for the gyroscope's range",
            plots=[traces],
        )
    turns, sequence = list(turns), TurnSequence([logged.turn for logged in turns])
    fewest = max(_FEWEST_KEPT * len(turns), _FEWEST_TURNS)
    propagation = sequence.refine(sequence.first_guess())
    while (test := _outlier_test(propagation)) and test.rejected and len(turns) > fewest:
        for index in reversed(test.rejected):
            error_deg = np.degrees(np.linalg.norm(propagation.residuals[index]))
            ctx.warn(
                "outlier",
                f"the turn from {turns.pop(index).describe()} is off by {error_deg:.2g}°, and was "
                "left out; it may have been too fast for the gyroscope",
            )
        sequence = TurnSequence([logged.turn for logged in turns])
        propagation = sequence.refine(propagation.matrix)
    _require_determined(sequence, propagation, traces)
    if test and test.suspects:
        names = " or ".join(turns[index].describe() for index in test.suspects)
        ctx.warn(
            "suspect_turn",
            f"the turn from {names} disagrees with the others, but was kept; check that it was "
            "within the gyroscope's range",
        )
    if not propagation.converged:
        ctx.warn(
            "not_converged",
            "the gyroscope's fit did not converge; check the residuals, and record more turns",
        )
    return turns, sequence, propagation


def _outlier_test(propagation: Propagation) -> LeaveOneOut | None:
    """Test each turn against the others. ``None`` if even the worst residual is small."""
    test = leave_one_out(propagation.design, propagation.residuals)
    error_deg = np.degrees(np.linalg.norm(propagation.residuals[test.worst]))
    return test if error_deg > _SOUND_DEG else None


def _require_determined(sequence: TurnSequence, propagation: Propagation, traces: Plot) -> None:
    # A gyroscope that is never turned about some axis reads only noise along it.
    paths = (np.cumsum(turn.angles, axis=0) for turn in sequence.turns)
    _, squares, directions = np.linalg.svd(np.sum([path.T @ path for path in paths], axis=0))
    if squares[2] < _UNTURNED**2 * squares[0]:
        raise DataError(
            f"the gyroscope is never turned about its {name_roughly(directions[2])} direction, or "
            "a channel is dead",
            "turn the sensor about each of its axes in turn, with that axis level",
            plots=[traces],
        )
    rms = np.sqrt(np.sum(propagation.residuals**2) / (propagation.residuals.size - 9))
    if not rms < _MOST_RMS:
        raise DataError(
            "the gyroscope does not follow the accelerometer, so the fit does not converge",
            f"at best, gravity propagated through a turn is off by {np.degrees(rms):.0f}° rms",
            "check `gyro_channels`, that `channels` are right-handed, that both sensors share one "
            "clock, and that the turns stay within the gyroscope's range",
            plots=[traces],
        )
    weakest = np.linalg.svd(propagation.design.reshape(-1, 9), compute_uv=False)[-1]
    if weakest < max(_LEAST_TURN, rms / _MOST_UNCERTAIN):
        raise DataError(
            f"these {len(sequence.turns)} turns do not determine all of the gyroscope's matrix",
            "a turn about the vertical does not move gravity, so it shows nothing",
            "turn about each axis with that axis level, from several different poses",
            plots=[traces],
        )
