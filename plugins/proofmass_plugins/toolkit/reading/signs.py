"""Signed integers that were logged as unsigned: finding them, and the setting ``signed_bits``."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from proofmass import Channel, Context, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.reading.identifying import noted
from proofmass_plugins.toolkit.reading.per_file import Source
from proofmass_plugins.toolkit.reading.rows import first_block
from proofmass_plugins.toolkit.sensors import faults, grouping
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR, of_kind
from proofmass_plugins.toolkit.sensors.checks import WRAPPED, wrap_and_remedy
from proofmass_plugins.toolkit.sensors.choosing import unassigned, with_role
from proofmass_plugins.toolkit.sensors.names import QUANTITIES
from proofmass_plugins.toolkit.streams import Rule, computed

_MOST_SENSORS = 8  # that are judged in a recording; a wider table is no IMU's


def with_signs(sources: Sequence[Source], ctx: Context) -> list[Source]:
    """Undo the wrap where ``signed_bits`` is stated. Elsewhere, mark the sensors that wrap."""
    stated = [(r, bits) for r, settings in sources if (bits := settings.reading.signed_bits)]
    if stated and not any(_has_upper_half(*each) for each in stated):
        warn_ignored("signed_bits", "no sensor has unsigned integers of that size", ctx)
    wrapped = _wrapped([r for r, settings in sources if not settings.reading.signed_bits], ctx)
    return [
        Source(
            _signed(recording, bits)
            if (bits := settings.reading.signed_bits)
            else noted(recording, WRAPPED, wrapped),
            settings,
        )
        for recording, settings in sources
    ]


def _sensors(recording: Recording) -> list[list[Channel]]:
    free = unassigned(recording)
    found = [with_role(recording, SENSOR), with_role(recording, GYRO)]
    found += [each for kind in (*QUANTITIES, None) for each in grouping.split(of_kind(free, kind))]
    return [sensor for sensor in found if sensor]


def _names(recording: Recording) -> list[str]:
    return [channel.name for sensor in _sensors(recording) for channel in sensor]


def _has_upper_half(recording: Recording, bits: int) -> bool:
    blocks = recording.blocks(names) if (names := _names(recording)) else ()
    return any(np.any(_is_negative(values, bits)) for b in blocks for values in b.values())


def _is_negative(values: Array, bits: int) -> Array:
    return np.asarray(
        (values >= 2 ** (bits - 1)) & (values < 2**bits) & (values == np.floor(values))
    )


def _twos_complement(values: Array, bits: int) -> Array:
    return np.where(_is_negative(values, bits), values - 2.0**bits, values)


def _signed(recording: Recording, bits: int) -> Recording:
    names = _names(recording)
    rules = {name: Rule.of(partial(_twos_complement, bits=bits), name) for name in names}
    return noted(computed(recording, rules), WRAPPED, dict.fromkeys(names, 0))


def _wrapped(recordings: Sequence[Recording], ctx: Context) -> dict[str, int]:
    """Judge each sensor by the start of all its recordings, as one pose alone may not show it."""
    heads: dict[tuple[str, ...], list[Array]] = {}
    sensors, cleared = {}, set()
    for recording in recordings:
        for sensor in _sensors(recording)[:_MOST_SENSORS]:
            names = tuple(channel.name for channel in sensor)
            if names in cleared or any(c.unit not in (None, "count", "raw") for c in sensor):
                continue
            head = list(first_block(recording, names).values())
            if all(map(faults.could_wrap, head)):
                sensors[names] = sensor
                heads.setdefault(names, []).append(np.array(head))
            else:
                cleared.add(names)
    found: dict[str, int] = {}
    for names in (names for names in heads if names not in cleared):
        if bits := faults.wrapped_bits(list(np.hstack(heads[names]))):
            ctx.warn("wrapped", "; ".join(wrap_and_remedy(sensors[names], bits)))
            found |= dict.fromkeys(names, bits)
    return found
