"""Correcting a recording with a calibration, block by block."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Estimate, Recording, units
from proofmass_plugins.calibration.use import matching
from proofmass_plugins.channels import EXTRA, GYRO, SENSOR, uncertainty_of

Array = NDArray[np.float64]
Block = Mapping[str, NDArray[Any]]
_MARGIN = 0.05  # of the calibrated span: noise about the extreme poses is no extrapolation


def calibrated(
    recording: Recording,
    calibration: Estimate,
    ctx: Context,
    *,
    role: str = SENSOR,
    channels: Sequence[str] | None = None,
    extras: Mapping[str, Sequence[str]] | None = None,
    extra_units: Mapping[str, str | None] | None = None,
    uncertainty: bool = True,
    flag: str | None = None,
) -> Recording:
    """Give the recording with a sensor's channels corrected, lazily and in blocks.

    The channels keep their names, take the role and the calibration's output unit, and each
    gains ``<name>_u``. All other channels pass through. Warnings about the samples (beyond the
    calibrated range, no solution) are raised when they are read.

    Parameters
    ----------
    role
        `SENSOR` for the recipe's ``channels``, `GYRO` for its ``gyro_channels``.
    channels
        The channels to correct, instead of those of the role.
    extras, extra_units
        The channels, and a unit for them, of what the model needs beside time. By default they
        are found by unit and name.
    uncertainty
        Whether to add the ``_u`` channels.
    flag
        The name of a channel to add, which is 1 where the model has no solution.
    """
    matching.require_applicable(calibration)
    ctx.model(calibration)  # an unknown model fails here, not at the first block
    sensor = _sensor(recording, calibration, ctx, role, channels)
    option = "gyro_unit" if role == GYRO else "unit"
    source = _Corrected(
        recording,
        calibration,
        ctx,
        [channel.name for channel in sensor],
        [matching.input_scale(channel, calibration, ctx, option) for channel in sensor],
        [uncertainty_of(recording, channel.name) for channel in sensor],
        matching.extra_channels(recording, calibration, extras or {}, extra_units or {}),
        flag,
    )
    _warn_of_doubts(recording, calibration, ctx, uncertainty)
    output = calibration.settings.get("output_unit")
    values = [
        Channel(c.name, output or c.unit, c.position, c.role or role, metadata=_aliases(c))
        for c in sensor
    ]
    added = [Channel(f"{c.name}_u", c.unit) for c in values if uncertainty]
    added += [Channel(flag, "1", role=EXTRA)] if flag else []
    rest = [c for c in recording.channels if c.name not in source.names and c not in source.spreads]
    return recording.replace(channels=[*values, *added, *rest], source=source)


def _sensor(
    recording: Recording,
    calibration: Estimate,
    ctx: Context,
    role: str,
    names: Sequence[str] | None,
) -> list[Channel]:
    if names is None:
        return matching.sensor_channels(recording, calibration, ctx, role)
    if len(names) != (count := len(calibration.settings["channels"])):
        raise DataError(
            f"the calibration is for {count} channels, but {len(names)} are named",
            "name one channel for each axis of the calibration",
        )
    return [recording.channel(name) for name in names]


def _aliases(channel: Channel) -> dict[str, Any]:
    """Keep a channel's other names; its converter's range and scaling no longer hold."""
    return {key: value for key, value in channel.metadata.items() if key == "aliases"}


def _warn_of_doubts(
    recording: Recording, calibration: Estimate, ctx: Context, uncertainty: bool
) -> None:
    if np.isnan(calibration.vector).any():
        ctx.warn("undetermined", "some of the calibration's parameters are undetermined")
    elif uncertainty and np.isnan(calibration.covariance).any():
        ctx.warn(
            "uncertainty_unknown",
            "the calibration does not state its uncertainty, so that of the corrected values is "
            "unknown and is left empty",
        )
    if calibration.settings.get("full_rate") and (cut := recording.metadata.get("lowpass_hz")):
        ctx.warn(
            "filtered_first",
            f"{recording.name} was low-pass filtered at {cut:g} Hz, which hides the vibration "
            f"that this calibration corrects for; apply it first, at the full rate",
        )


@dataclass
class _Tally:
    """What one pass met."""

    samples: int = 0
    beyond: int = 0
    unsolved: int = 0
    furthest: float = 0.0
    start: float | None = None


@dataclass
class _Corrected:
    """The source of a calibrated recording. ``spreads`` are the input's own uncertainties."""

    recording: Recording
    calibration: Estimate
    ctx: Context
    names: list[str]
    scales: list[float]
    spreads: list[Channel | None]
    extras: Mapping[str, list[Channel]]
    flag: str | None
    reported: bool = False

    def __call__(self, wanted: Sequence[str]) -> Iterator[Block]:
        own = {*self.names, *(f"{name}_u" for name in self.names), self.flag}
        if own.isdisjoint(wanted):
            yield from self.recording.blocks(wanted)
            return
        inputs = [*self.names, *(name for name in wanted if name not in own), *self._side_inputs()]
        # A model may keep state, so each nudged copy of the input needs its own.
        models = [self.ctx.model(self.calibration) for _ in range(1 + len(self._nudges()))]
        tally = _Tally()
        try:
            for block in self.recording.blocks(list(dict.fromkeys(inputs))):
                made = self._correct(block, models, tally)
                yield {name: made[name] if name in own else block[name] for name in wanted}
        except GeneratorExit:  # the reader needs no more
            self._report(tally)
            raise
        if tally.unsolved == tally.samples > 0:
            raise DataError(
                f"the calibration has no solution for any sample of {self.recording.name}",
                "check that it is this sensor's, and that none of its parameters is undetermined",
            )
        self.reported = False
        self._report(tally)

    @property
    def needs(self) -> Mapping[str, str]:
        return self.calibration.settings.get("needs") or {}

    def _side_inputs(self) -> list[str]:
        channels = [*self.spreads, *(c for group in self.extras.values() for c in group)]
        return [c.name for c in channels if c] + [Recording.TIME] * ("time" in self.needs)

    def _nudges(self) -> list[tuple[int, str, float]]:
        """List the axis, channel and scale of each input uncertainty."""
        found = []
        for axis, (name, spread) in enumerate(zip(self.names, self.spreads, strict=True)):
            if spread:
                unit = self.recording.channel(name).unit
                scale = units.factor(spread.unit, unit) if spread.unit and unit else 1.0
                found.append((axis, spread.name, scale * self.scales[axis]))
        return found

    def _correct(self, block: Block, models: list[Any], tally: _Tally) -> dict[str, Array]:
        raw = np.stack([block[name] for name in self.names])
        if any(scale != 1 for scale in self.scales):
            raw *= np.array(self.scales)[:, None]
        extras = self._extras(block, tally)
        self._count_beyond(raw, tally)
        with np.errstate(invalid="ignore", over="ignore"):
            values, u = (np.asarray(part).T for part in models[0](raw.T, extras))
            for model, (axis, name, scale) in zip(models[1:], self._nudges(), strict=True):
                nudged = raw.copy()
                nudged[axis] += scale * block[name]
                u = np.hypot(u, model(nudged.T, extras)[0].T - values)
            unsolved = np.zeros(raw.shape[1], dtype=bool)
            if not np.isfinite(values.sum()):
                unsolved = ~np.isfinite(values).all(axis=0) & np.isfinite(raw).all(axis=0)
                tally.unsolved += int(unsolved.sum())
                values, u = (np.where(np.isfinite(values), part, np.nan) for part in (values, u))
        tally.samples += raw.shape[1]
        made = dict(zip(self.names, values, strict=True))
        made |= {f"{name}_u": row for name, row in zip(self.names, u, strict=True)}
        return made | ({self.flag: unsolved.astype(float)} if self.flag else {})

    def _extras(self, block: Block, tally: _Tally) -> dict[str, Array]:
        extras = {}
        for need, channels in self.extras.items():
            rows = [units.convert(block[c.name], c.unit, self.needs[need]) for c in channels]
            extras[need] = rows[0] if len(rows) == 1 else np.stack(rows).T
        if "time" in self.needs:
            time = block[Recording.TIME]
            tally.start = float(time[0]) if tally.start is None else tally.start
            extras["time"] = units.convert(time - tally.start, "s", self.needs["time"])
        return extras

    def _count_beyond(self, raw: Array, tally: _Tally) -> None:
        if not self.calibration.settings.get("range"):
            return
        low, high = np.array(self.calibration.settings["range"], dtype=float)
        span = np.where(high > low, high - low, np.inf)
        past = np.fmax(low - np.fmin.reduce(raw, axis=1), np.fmax.reduce(raw, axis=1) - high) / span
        if np.any(past > _MARGIN):
            outside = (low - _MARGIN * span > raw.T) | (high + _MARGIN * span < raw.T)
            tally.beyond += int(outside.any(axis=1).sum())
            tally.furthest = max(tally.furthest, float(np.nanmax(past)))

    def _report(self, tally: _Tally) -> None:
        if self.reported:
            return
        self.reported = bool(tally.beyond or tally.unsolved)
        of = f"of {tally.samples:,} samples of {', '.join(self.names)} in {self.recording.name}"
        if tally.beyond:
            self.ctx.warn(
                "beyond_range",
                f"{tally.beyond:,} {of} lie beyond the calibrated range, by up to "
                f"{tally.furthest:.0%} of its span; there the calibration is extrapolated, and its "
                f"uncertainty leaves out any nonlinearity",
            )
        if tally.unsolved:
            self.ctx.warn(
                "no_solution",
                f"the calibration has no solution for {tally.unsolved:,} {of}, which are left "
                f"empty; they lie outside its model, or lack an input that it needs",
            )
