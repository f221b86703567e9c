"""The source of a calibrated recording: one pass of a sensor model over its blocks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Estimate, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.linear import LinearCorrector
from proofmass_plugins.toolkit.sections.timeline import ORIGIN

Block = Mapping[str, NDArray[Any]]
_MARGIN = 0.05  # of the calibrated span: noise about the extreme poses is not extrapolation


@dataclass
class _Pass:
    """The models of one pass, and its counts for the warnings."""

    models: list[Any]
    uncertainty: bool
    samples: int = 0
    beyond: int = 0
    unsolved: int = 0
    furthest: float = 0.0
    start: float | None = None
    off_temperature: int = 0
    temperatures: tuple[float, float] = (np.inf, -np.inf)


@dataclass
class CorrectedBlocks:
    """Corrects the channels ``names``, which ``scales`` take to the calibration's unit.

    ``uncertainties`` holds each one's ``_u`` channel, if it has one, and ``extras`` the channels
    of the model's other inputs.
    """

    recording: Recording
    calibration: Estimate
    ctx: Context
    names: list[str]
    scales: list[float]
    uncertainties: list[Channel | None]
    extras: Mapping[str, list[Channel]]
    flag: str | None
    reported: bool = False

    def __call__(self, wanted: Sequence[str]) -> Iterator[Block]:
        return self._corrected(self.recording.blocks(self._inputs(wanted)), wanted)

    def whole(self, wanted: Sequence[str]) -> Block:
        """Correct everything at once, which spares joining blocks."""
        (block,) = self._corrected([self.recording.read(self._inputs(wanted))], wanted)
        return block

    @property
    def _own(self) -> set[str | None]:
        return {*self.names, *(f"{name}_u" for name in self.names), self.flag}

    @property
    def _needs(self) -> Mapping[str, str]:
        return self.calibration.settings.get("needs") or {}

    def _power_on(self, time: Array) -> float:
        """Give the time of the file's first sample, which ``during`` may have cut off."""
        return float(self.recording.metadata.get(ORIGIN, {}).get("time", time[0]))

    def _inputs(self, wanted: Sequence[str]) -> list[str]:
        """List the channels to read in order to give those wanted."""
        if self._own.isdisjoint(wanted):
            return list(wanted)
        beside = [*self.uncertainties, *(c for group in self.extras.values() for c in group)]
        names = [*self.names, *(c.name for c in beside if c)]
        names += [name for name in wanted if name not in self._own]
        if "time" in self._needs:
            names.append(Recording.TIME)
        return list(dict.fromkeys(names))

    def _corrected(self, blocks: Iterable[Block], wanted: Sequence[str]) -> Iterator[Block]:
        if self._own.isdisjoint(wanted):
            yield from blocks
            return
        uncertainty = any(f"{name}_u" in wanted for name in self.names)
        # A model may keep state, so each perturbed copy of the input needs its own.
        copies = 1 + uncertainty * sum(beside is not None for beside in self.uncertainties)
        state = _Pass([self.ctx.model(self.calibration) for _ in range(copies)], uncertainty)
        try:
            for block in blocks:
                made = self._correct(block, state)
                yield {name: made[name] if name in made else block[name] for name in wanted}
        except GeneratorExit:  # the reader needs no more
            self._report(state)
            raise
        if state.unsolved == state.samples > 0:
            raise DataError(
                f"the calibration has no solution for any sample of {self.recording.name}",
                "check that it is this sensor's, and that none of its parameters is undetermined",
            )
        self.reported = False
        self._report(state)

    def _correct(self, block: Block, state: _Pass) -> dict[str, Array]:
        raw = [
            block[name] if scale == 1 else scale * block[name]
            for name, scale in zip(self.names, self.scales, strict=True)
        ]
        if not len(raw[0]):
            return {name: raw[0] for name in self._own if name}
        extras, model, unsolved = self._extras(block, state), state.models[0], np.zeros(len(raw[0]))
        with np.errstate(invalid="ignore", over="ignore"):
            if isinstance(model, LinearCorrector):
                inputs = [*raw, *extras.get("acceleration", ())]
                values, u, ends = model.by_channel(inputs, state.uncertainty)
            else:
                values, u = _evaluate(model, raw, extras)
                solved = np.isfinite(values)
                unsolved[~solved.all(axis=0) & np.isfinite(raw).all(axis=0)] = 1
                state.unsolved += int(unsolved.sum())
                values, u = np.where(solved, values, np.nan), np.where(solved, u, np.nan)
                ends = np.array([np.fmin.reduce(raw, axis=1), np.fmax.reduce(raw, axis=1)])
            for other, perturbed in zip(
                state.models[1:], self._perturbed(raw, block), strict=False
            ):
                u = np.hypot(u, _evaluate(other, perturbed, extras)[0] - values)
        state.samples += len(raw[0])
        self._count_beyond(raw, ends, state)
        self._count_off_temperature(extras.get("temperature", []), state)
        made = dict(zip(self.names, values, strict=True))
        made |= {f"{name}_u": row for name, row in zip(self.names, u, strict=True)}
        return made | ({self.flag: unsolved} if self.flag else {})

    def _perturbed(self, raw: list[Array], block: Block) -> Iterator[list[Array]]:
        """Give the readings with each channel in turn raised by its own uncertainty."""
        for axis, (name, beside) in enumerate(zip(self.names, self.uncertainties, strict=True)):
            if beside:
                unit = self.recording.channel(name).unit
                scale = units.factor(beside.unit, unit) if beside.unit and unit else 1.0
                raised = raw[axis] + scale * self.scales[axis] * block[beside.name]
                yield [*raw[:axis], raised, *raw[axis + 1 :]]

    def _extras(self, block: Block, state: _Pass) -> dict[str, list[Array]]:
        extras = {
            need: [units.convert(block[c.name], c.unit, self._needs[need]) for c in channels]
            for need, channels in self.extras.items()
        }
        if "time" in self._needs:
            time = block[Recording.TIME]
            state.start = self._power_on(time) if state.start is None else state.start
            extras["time"] = [units.convert(time - state.start, "s", self._needs["time"])]
        return extras

    def _count_beyond(self, raw: list[Array], ends: Array, state: _Pass) -> None:
        if not self.calibration.settings.get("range"):
            return
        low, high = np.array(self.calibration.settings["range"], dtype=float)
        span = np.where(high > low, high - low, np.nan)
        past = np.fmax(low - ends[0], ends[1] - high) / span
        if np.any(past > _MARGIN):
            limits = zip(raw, low - _MARGIN * span, high + _MARGIN * span, strict=True)
            outside = [(channel < least) | (channel > most) for channel, least, most in limits]
            state.beyond += int(np.any(outside, axis=0).sum())
            state.furthest = max(state.furthest, float(np.nanmax(past)))

    def _count_off_temperature(self, temperatures: list[Array], state: _Pass) -> None:
        if not (ends := self.calibration.settings.get("temperature_range")) or not temperatures:
            return
        given, margin = np.array(temperatures), _MARGIN * (ends[1] - ends[0])
        outside = (given < ends[0] - margin) | (given > ends[1] + margin)
        state.off_temperature += int(outside.any(axis=0).sum())
        seen = given.ravel()
        low, high = state.temperatures
        state.temperatures = (np.fmin.reduce(seen, initial=low), np.fmax.reduce(seen, initial=high))

    def _report(self, state: _Pass) -> None:
        if self.reported:
            return
        self.reported = bool(state.beyond or state.unsolved or state.off_temperature)
        of = f"of {state.samples:,} samples of {', '.join(self.names)} in {self.recording.name}"
        if state.beyond:
            self.ctx.warn(
                "beyond_range",
                f"{state.beyond:,} {of} lie beyond the calibrated range, by up to "
                f"{state.furthest:.0%} of its span; there the calibration is extrapolated, and its "
                f"uncertainty leaves out any nonlinearity",
            )
        if state.off_temperature:
            low, high = self.calibration.settings["temperature_range"]
            self.ctx.warn(
                "beyond_range",
                f"{state.off_temperature:,} {of} lie beyond the calibrated temperatures, {low:.4g} "
                f"to {high:.4g} °C: the recording runs from {state.temperatures[0]:.4g} to "
                f"{state.temperatures[1]:.4g} °C; there the calibration is extrapolated, and may "
                f"be wrong by far more than its uncertainty",
            )
        if state.unsolved:
            self.ctx.warn(
                "no_solution",
                f"the calibration has no solution for {state.unsolved:,} {of}, which are left "
                f"empty; they lie outside its model, or lack an input that it needs",
            )


def _evaluate(
    model: Any, raw: list[Array], extras: Mapping[str, list[Array]]
) -> tuple[Array, Array]:
    """Call a model with samples as rows, and give its results with channels as rows."""
    given = {need: np.column_stack(rows) if rows[1:] else rows[0] for need, rows in extras.items()}
    values, u = model(np.column_stack(raw), given)
    return np.asarray(values).T, np.asarray(u).T
