"""Which channels a step works on, and what becomes of their uncertainties and missing samples."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Channel, Context, DataError, Recording, UsageError, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.sensors.channels import EXTRA
from proofmass_plugins.toolkit.sensors.choosing import measured, require, uncertainty_of
from proofmass_plugins.toolkit.streams import Rule, computed


def uncertainties(recording: Recording) -> dict[str, Channel]:
    """Give the channels that hold another's uncertainty, by that one's name."""
    subjects = {channel.name for channel in measured(recording)}
    marked = [c for c in recording.channels if not c.text and c.name not in subjects]
    if not marked:
        return {}
    among = recording.replace(channels=marked)
    found = {c.name: uncertainty_of(among, c.name) for c in recording.channels if not c.text}
    return {name: channel for name, channel in found.items() if channel}


def signals(recording: Recording, keys: Sequence[str] | None) -> list[Channel]:
    """Give the channels named, or else all measured ones that `read` did not merely `keep`."""
    able = measured(recording)
    if not keys:
        if not able:
            raise DataError(
                f"{recording.name} has no numeric channel",
                "`proofmass inspect FILE` shows how the file was understood",
            )
        return [channel for channel in able if channel.role != EXTRA] or able
    chosen = [recording.channel(key) for key in keys]
    for channel in chosen:
        if channel not in able:
            raise UsageError(
                f"'{channel.name}' holds {'text' if channel.text else 'an uncertainty'}, "
                f"not a signal",
                "leave it out of this step's channels",
            )
        if chosen.count(channel) > 1:
            raise UsageError(f"the channel '{channel.name}' is named twice", "name each once")
    return chosen


def only(
    found: Sequence[Channel], recording: Recording, what: str, option: str, ctx: Context
) -> Channel:
    """Give the one channel found, or say how to name it with this step's ``option``."""
    setting = ctx.setting(option).removeprefix("--set ").removesuffix("=...")
    return require(found, recording, what, setting)[0]


def quoted_names(channels: Iterable[Channel]) -> str:
    """Name channels, for a message."""
    names = [f"'{channel.name}'" for channel in channels]
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def in_unit_of(uncertainty: Channel, subject: Channel) -> float:
    """Give the factor that takes an uncertainty to its subject's unit, which one without shares."""
    return units.factor(uncertainty.unit, subject.unit) if uncertainty.unit and subject.unit else 1


def keep_uncertainties(recording: Recording, chosen: Sequence[Channel], ctx: Context) -> None:
    """Say that smoothing leaves stated uncertainties as they are."""
    stated = uncertainties(recording)
    if kept := [stated[c.name] for c in chosen if c.name in stated]:
        ctx.warn(
            "uncertainty_kept",
            f"{quoted_names(kept)} of {recording.name} stayed unfiltered, which is right for a "
            "systematic error, such as a calibration's, but overstates random noise",
        )


def drop_uncertainties(
    recording: Recording, chosen: Sequence[Channel], ctx: Context
) -> list[Channel]:
    """List the channels without the chosen ones' uncertainties, which the step invalidates."""
    stated = uncertainties(recording)
    dropped = [stated[c.name] for c in chosen if c.name in stated]
    if dropped:
        ctx.warn(
            "uncertainty_dropped",
            f"{quoted_names(dropped)} of {recording.name} had to be dropped: the result's "
            "uncertainty depends on how errors are correlated in time, which is unknown",
        )
    return [channel for channel in recording.channels if channel not in dropped]


@dataclass(frozen=True)
class KnownRuns:
    """Splits a channel at its missing samples, so that each stretch is a record of its own."""

    recording: Recording
    name: str
    ctx: Context
    shortest: int = 1

    def __call__(self, values: Array) -> list[tuple[int, int]]:
        """Give the start and stop of each stretch that is long enough."""
        known = np.isfinite(values)
        if not known.all():
            short = ""
            if self.shortest > 1:
                short = f", and any under {self.shortest} samples is lost"
            self.ctx.warn(
                "missing_samples",
                f"'{self.name}' of {self.recording.name} has missing samples, which stay missing; "
                f"each stretch is processed separately, so its ends are less accurate{short}; "
                f"a `resample` step before this one fills short gaps",
            )
        elif len(values) < self.shortest:
            raise DataError(
                f"{self.recording.name} has {len(values)} samples, but this step needs "
                f"{self.shortest}",
                "record for longer, or choose a shorter window or a higher frequency",
            )
        return [(start, stop) for start, stop in true_runs(known) if stop - start >= self.shortest]


def filtered(
    recording: Recording,
    chosen: Sequence[Channel],
    function: Callable[[Array], Array],
    ctx: Context,
    reach: int,
    shortest: int = 1,
) -> Recording:
    """Apply a function, whose result depends on ``reach`` samples each way, to some channels."""

    def rule(name: str) -> Rule:
        stretches = KnownRuns(recording, name, ctx, shortest)

        def apply(values: Array) -> Array:
            result = np.full(len(values), np.nan)
            for start, stop in stretches(values):
                result[start:stop] = function(values[start:stop])
            return result

        return Rule.of(apply, name)

    return computed(recording, {c.name: rule(c.name) for c in chosen}, margin=max(reach, shortest))
