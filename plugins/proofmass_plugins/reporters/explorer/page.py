"""Putting the envelopes, the sections and the script into one offline page."""

import base64
import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from proofmass import Channel, Context, Dataset, Recording
from proofmass_plugins.reporters.explorer.envelope import (
    GAP_INTERVALS,
    Envelope,
    envelope_of,
    is_stamped,
)
from proofmass_plugins.reporters.explorer.proposals import numbered_poses, proposals_for, sensor_of
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sensors.channels import quantity_of
from proofmass_plugins.toolkit.sensors.grouping import ROWS

_SCRIPTS = ("settings.js", "traces.js", "table.js", "main.js")
_COPIED = ("sections", "exclude")
_PAGE_BYTES = 2_000_000  # of the envelopes of all recordings; base64 adds a third
_BIN_BYTES, _STAMP_BYTES = 8, 16  # two float32 for each channel, and two float64 for the times
_FEWEST_BINS = 500
_MOST_TRACES, _MOST_CURVES = 32, 6  # of a recording, and of a panel
_LARGEST = 1e30  # that is stored as it is, well within float32
_PLAIN = re.compile(r"[\w./+-]+( [\w./+-]+)*")  # text that no shell changes within double quotes


@np.errstate(over="ignore", invalid="ignore")  # a file of any numbers can be looked at
def explorer_page(
    title: str, lines: Sequence[str], data: Dataset, settings: Sequence[str], ctx: Context
) -> str:
    """Give the page. ``settings`` names the reading options that the user set."""
    shown = [recording for recording in data if recording.samples and _numeric(recording)]
    sensor = sensor_of(data)
    # Reading has then masked samples that a run would still search for rests.
    masked = {*_COPIED, "files"} & set(settings)
    poses = [] if masked else numbered_poses(data, sensor, ctx)
    bins = max(_PAGE_BYTES // sum(map(_bytes_of_bin, shown)), _FEWEST_BINS)
    recordings = []
    for recording in sorted(shown, key=lambda own: own not in sensor.channels):
        channels = _numeric(recording)[:_MOST_TRACES]
        names = [channel.name for channel in channels]
        envelope = envelope_of(recording, names, bins, sensor.names_in(recording), ctx)
        proposals = proposals_for(recording, sensor, envelope, poses)
        recordings.append(
            {
                **_time_axis(recording, envelope),
                "name": recording.name,
                "panels": _panels(channels, envelope),
                "proposals": [asdict(proposal) for proposal in proposals],
                "shared": len(sensor.channels) > 1,
                "choice": _choice(recording) if len(sensor.channels) > 1 else "",
                "notes": _notes(recording, envelope, bool(proposals), len(shown) > 1),
            }
        )
    if stated := [name for name in settings if name in _COPIED]:
        hidden = f"Samples are hidden by {' and '.join(stated)}; what you copy here omits that."
        lines = [*lines, hidden]
    reading = [name for name in settings if name not in _COPIED]
    return _rendered(title=title, lines=lines, settings=reading, recordings=recordings)


def _numeric(recording: Recording) -> list[Channel]:
    return [channel for channel in recording.channels if not channel.text]


def _bytes_of_bin(recording: Recording) -> int:
    stamps = _STAMP_BYTES if is_stamped(recording) else 0
    return _BIN_BYTES * len(_numeric(recording)[:_MOST_TRACES]) + stamps


def _time_axis(recording: Recording, envelope: Envelope) -> dict[str, Any]:
    axis: dict[str, Any] = {
        "timed": recording.rate is not None,
        "width": envelope.width,
        "bins": len(envelope.first),
        "interval": envelope.interval,
        "gap": GAP_INTERVALS * envelope.interval,
        "start": float(envelope.first[0]),
        "end": envelope.end,
    }
    if is_stamped(recording):
        axis["first"] = _packed(envelope.first, "<f8")
        axis["last"] = _packed(envelope.last, "<f8") if envelope.width > 1 else None
    return axis


def _panels(channels: Sequence[Channel], envelope: Envelope) -> list[dict[str, Any]]:
    """Put channels together that share a unit and a quantity or, lacking both, a name's start."""
    alike: dict[tuple[str | None, str], list[dict[str, Any]]] = {}
    for channel in channels:
        if np.isfinite(envelope.low[channel.name]).any():
            quantity = quantity_of(channel)
            stem = channel.name[:3].lower() if len(channel.name) > 3 and not channel.unit else ""
            key = channel.name if quantity == "other" else quantity or stem
            alike.setdefault((channel.unit, key), []).append(_trace(channel.name, envelope))
    return [
        {"unit": unit, "traces": traces[at : at + _MOST_CURVES]}
        for (unit, _), traces in alike.items()
        for at in range(0, len(traces), _MOST_CURVES)
    ]


def _trace(name: str, envelope: Envelope) -> dict[str, Any]:
    """Store a channel about its median, so that float32 keeps small changes of a large value."""
    low, high = envelope.low[name], envelope.high[name]
    scale = max(max(-np.nanmin(low), np.nanmax(high)) / _LARGEST, 1.0)
    offset = np.nanmedian(low / scale)
    return {
        "name": name,
        "scale": float(scale),
        "offset": float(offset),
        "low": _packed(low / scale - offset, "<f4"),
        "high": _packed(high / scale - offset, "<f4") if envelope.width > 1 else None,
    }


def _packed(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _choice(recording: Recording) -> str:
    """Spell the setting that keeps a run to this recording, if every shell can take it."""
    rows: Mapping[str, Any] = recording.metadata.get(ROWS) or {}
    group = str(recording.metadata.get("group") or "")
    texts = [str(text) for pair in rows.items() for text in pair] or [group]
    if not all(map(_PLAIN.fullmatch, texts)):
        return ""
    pairs = ", ".join(f"{column}: {value}" for column, value in rows.items())
    return f'--set "where={{{pairs}}}"' if rows else f'--set "group={group}"'


def _notes(recording: Recording, envelope: Envelope, searched: bool, several: bool) -> list[str]:
    drawn = [name for name, low in envelope.low.items() if np.isfinite(low).any()]
    notes = []
    if hidden := [name for name in recording.names if name not in drawn]:
        why = f"text, empty or beyond the first {_MOST_TRACES}"
        notes.append(f"Not drawn, as {why}: {', '.join(hidden)}.")
    if "restart" in recording.timebase.uneven:
        notes.append("The time steps back. Samples stay at the latest time so far until it passes.")
    if searched and envelope.stride > 1:
        notes.append(
            f"The sections were sought in one of every {envelope.stride} samples, so a run may "
            "find others."
        )
    if several:
        notes.append("Times count from each recording's own first sample.")
    return notes


def _rendered(**content: Any) -> str:
    files = resources.files(__package__)
    script = "\n".join(files.joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    template = environment.from_string(files.joinpath("page.html").read_text("utf-8"))
    page = template.render(script=Markup(script), digest=digest, **content)
    # A warning may quote a path that is not UTF-8.
    return page.encode(errors="backslashreplace").decode()
