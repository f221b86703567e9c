"""What file names and text columns say of the poses."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from proofmass import DataError
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in
from proofmass_plugins.toolkit.survey.sensor import Sensor

_MOST_LABELS = 1000


def numbers_named(sensor: Sensor, what: str) -> list[float]:
    """Give the "angle" or the "temperature" in each file's name, or nothing."""
    with suppress(DataError):
        if len(files := [trace.file for trace in sensor.traces]) > 1:
            return numbers_in(files, what)
    return []


def label_column(sensor: Sensor, fits: Callable[[set[str]], bool]) -> str | None:
    """Name the first text column whose values, taken together, fit."""
    recording = sensor.traces[0].recording
    for name in (channel.name for channel in recording.channels if channel.text):
        labels: set[str] = set()
        for block in recording.blocks([name]):
            labels |= {label.strip() for label in np.unique(block[name]).tolist()}
            if len(labels) > _MOST_LABELS:
                break
        if len(labels) <= _MOST_LABELS and fits(labels):
            return name
    return None
