"""Applying a calibration to data, which come back as the kind that they were."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from proofmass.data.estimate import Estimate
from proofmass.data.recording import Channel, Dataset, Recording
from proofmass.errors import DataError
from proofmass.interactive.opening import lone_state
from proofmass.plugin.registry import Registry
from proofmass.runner.in_memory import (
    as_paths,
    columns_of,
    headings_of,
    is_frame,
    is_path,
    items_of,
)
from proofmass.runner.job import several
from proofmass.runner.lone_step import call_step
from proofmass.runner.staging import scratch_folder

_APPLY = "apply_calibration"


def apply(
    calibration: Estimate,
    data: Any,
    uncertainty: bool,
    plugins: Iterable[str | Path],
    options: Mapping[str, Any],
) -> Any:
    """Do as `Estimate.apply` says."""
    applied = _Applied(calibration, uncertainty, Registry(several(plugins)), options)
    items = items_of(data)
    found = [applied.to(item) for _, item in items]
    if len(items) == 1 and items[0][1] is data:
        return found[0]
    if isinstance(data, Mapping):
        return dict(zip(data, found, strict=True))
    return Dataset(found) if isinstance(data, Dataset) else found


class _Applied:
    def __init__(
        self,
        calibration: Estimate,
        uncertainty: bool,
        registry: Registry,
        options: Mapping[str, Any],
    ) -> None:
        self.calibration, self.uncertainty, self.registry = calibration, uncertainty, registry
        own = registry.step(_APPLY).options
        self.applying = {key: value for key, value in options.items() if key in own}
        self.reading = {key: value for key, value in options.items() if key not in own}

    def to(self, item: Any) -> Any:
        """Correct one path or table."""
        if is_path(item) or (isinstance(item, Recording) and not self.reading):
            _, dataset = self._corrected([Path(item)] if is_path(item) else item)
            return dataset[0] if len(dataset) == 1 else dataset
        if isinstance(item, np.ndarray):
            return self._array(item)
        before, after = self._in_memory(item)
        if isinstance(item, Recording):
            return after.replace(name=item.name)
        headings = [heading for heading, _ in columns_of(item)]
        changed = {
            headings[(c.position or 0) - 1]: c for c in _changed(before, after) if c.position
        }
        added = [c for c in after.channels if c.name not in before.names]
        if after.samples != len(next(columns_of(item))[1]):
            raise DataError(
                "reading changed the number of rows, so the table cannot be given back as it was",
                "pass it through `proofmass.read` first, and apply the calibration to that",
            )
        return (_frame if is_frame(item) else _mapping)(item, changed, added, after)

    def _corrected(self, source: list[Path] | Recording) -> tuple[Dataset, Dataset]:
        state = lone_state([] if isinstance(source, Recording) else source, self.registry)
        if isinstance(source, Recording):
            before = Dataset([source])
        else:
            before = call_step("read", {}, self.reading, state)
        inputs = {"data": before, "calibration": self.calibration}
        options = {**self.applying, "uncertainty": self.uncertainty}
        return before, call_step(_APPLY, inputs, options, state)

    def _in_memory(self, table: Any) -> tuple[Recording, Recording]:
        with scratch_folder() as scratch:
            before, after = self._corrected(as_paths([("", table)], scratch))
            if len(after) > 1:
                raise DataError(
                    f"the table holds {len(after)} recordings, and a calibration is one sensor's",
                    "give it the rows of that sensor alone",
                )
            return before[0].loaded(), after[0].loaded()

    def _array(self, values: np.ndarray) -> Any:
        """An array holds the calibration's own channels, in its own unit unless one is stated."""
        if values.dtype.names:
            found = self.to({name: values[name] for name in values.dtype.names})
            fields = [(name, column.dtype) for name, column in found.items()]
            return np.asarray(np.rec.fromarrays(list(found.values()), dtype=fields))
        names = self.calibration.settings.get("channels") or [""]
        if values.shape[-1:] != (len(names),) and not (len(names) == 1 and values.ndim < 2):
            raise DataError(
                f"the calibration is for {len(names)} channels, but the array's shape is "
                f"{values.shape}",
                f"give one of shape (samples, {len(names)}), or a mapping of named channels",
            )
        columns = dict(zip(names, values.reshape(-1, len(names)).T, strict=True))
        unit = self.reading.get("unit") or self.calibration.settings.get("input_unit")
        after = self.to(Recording.from_arrays(columns, unit))
        corrected = after.array(names).reshape(values.shape)
        if not self.uncertainty:
            return corrected
        return corrected, after.array([f"{name}_u" for name in names]).reshape(values.shape)


def _changed(before: Recording, after: Recording) -> list[Channel]:
    return [
        channel
        for channel in after.channels
        if channel.name in before.names
        and not channel.text
        and (
            channel.unit != before.channel(channel.name).unit
            or not np.array_equal(before[channel.name], after[channel.name], equal_nan=True)
        )
    ]


def _renamed(heading: Any, channel: Channel) -> Any:
    """Keep a heading, unless it states a unit, which has now changed."""
    states_unit = isinstance(heading, str) and heading.strip() != channel.name
    return f"{channel.name} ({channel.unit})" if states_unit else heading


def _frame(
    table: Any, changed: Mapping[str, Channel], added: list[Channel], after: Recording
) -> Any:
    frame = table.to_frame() if table.ndim == 1 else table.copy()
    units, names = dict(frame.attrs.get("units", {})), {}
    for name, (heading, _) in zip(list(frame.columns), columns_of(table), strict=False):
        if channel := changed.get(heading):
            frame[name] = np.array(after[channel.name])
            names[name] = _renamed(name, channel)
            units |= {name: channel.unit} if names[name] == name else {}
    frame = frame.rename(columns={old: new for old, new in names.items() if old != new})
    for channel in added:
        frame[channel.name], units[channel.name] = np.array(after[channel.name]), channel.unit
    frame.attrs["units"] = units
    return frame.iloc[:, 0] if table.ndim == 1 and not added else frame


def _mapping(
    table: Any, changed: Mapping[str, Channel], added: list[Channel], after: Recording
) -> dict[Any, Any]:
    found = {}
    for name, values in table.items():
        flat = np.ndim(values) == 1
        channels = [changed.get(h) for h in ([str(name)] if flat else headings_of(name, values))]
        if not any(channels):
            found[name] = values
        elif flat and channels[0]:
            found[_renamed(name, channels[0])] = np.array(after[channels[0].name])
        else:
            stem, bracket, _ = str(name).partition(" (")
            unit = next(channel.unit for channel in channels if channel)
            pairs = zip(channels, np.asarray(values).T, strict=True)
            columns = [after[channel.name] if channel else own for channel, own in pairs]
            found[f"{stem} ({unit})" if bracket else name] = np.column_stack(columns)
    return found | {channel.name: np.array(after[channel.name]) for channel in added}
