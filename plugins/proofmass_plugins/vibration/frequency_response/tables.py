"""Tables of frequency, magnitude and phase: a finished calibration, or the reference's own."""

import numpy as np

from proofmass import Channel, DataError, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sensors.channels import REFERENCE
from proofmass_plugins.toolkit.sensors.choosing import (
    first_guess,
    listed,
    measured,
    measured_in,
    named_like,
    uncertainty_of,
    with_role,
)
from proofmass_plugins.vibration.frequency_response.points import Points

_MOST_UNNAMED_ROWS = 2000
_NEPERS_PER_DB = np.log(10) / 20


def columns_of(recording: Recording) -> list[Channel] | None:
    """Give the frequency, the magnitude and perhaps the phase, if the recording is such a table."""
    channels = measured(recording)
    frequency = first_guess(channels, named_like(r"^f$|freq"), measured_in("Hz"))
    magnitude = first_guess(channels, named_like(r"^mag|sensitiv|gain|amplitude|^abs|^s$"))
    phase = first_guess(channels, named_like(r"phase|^phi|φ"))
    if with_role(recording, REFERENCE):
        return None
    if len(frequency) == 1 and len(magnitude) == 1:
        return [*frequency, *magnitude, *phase[:1]]
    if recording.rate or len(channels) not in (2, 3) or recording.samples > _MOST_UNNAMED_ROWS:
        return None
    first, second = (recording[channel.name] for channel in channels[:2])
    rising = first[0] > 0 and np.all(np.diff(first) > 0)
    return channels if rising and (np.all(second > 0) or channels[1].unit == "dB") else None


def read_points(recording: Recording) -> tuple[Points, str | None, bool]:
    """Give a table's points, the unit of its magnitude, and whether it has a phase.

    A column without a unit is in Hz, or in degrees. One named like ``magnitude_u`` holds the
    standard uncertainty, in its own unit or in %.
    """
    if (columns := columns_of(recording)) is None:
        raise DataError(
            f"{recording.name} is no table of a frequency response",
            f"its columns are {listed(recording)}",
            "head them `frequency`, `magnitude` and perhaps `phase`, `magnitude_u` and `phase_u`",
        )
    frequency, magnitude, *phased = columns
    hz, size = _in(recording, frequency, "Hz"), recording[magnitude.name]
    in_db = magnitude.unit == "dB"
    size = np.exp(_NEPERS_PER_DB * size) if in_db else size
    unknown = np.full(len(hz), np.nan)
    size_u = phase_u = unknown
    if beside := uncertainty_of(recording, magnitude.name):
        size_u = _relative_u(recording, beside, magnitude, size)
    phase = np.radians(_in(recording, phased[0], "deg")) if phased else 0 * hz
    if phased and (beside := uncertainty_of(recording, phased[0].name)):
        phase_u = np.radians(_in(recording, beside, "deg", phased[0].unit))
    whole = np.isfinite(hz + size + phase)
    if not whole.any() or np.any(hz[whole] <= 0) or np.any(size[whole] <= 0):
        raise DataError(
            f"{recording.name} needs rows with a positive frequency and magnitude",
            "for magnitudes in decibels, head the column `magnitude (dB)`",
        )
    exact = np.full(len(hz), np.inf)
    points = Points(hz, size * np.exp(1j * phase), size_u, phase_u, exact, unknown, unknown)
    return Points.joined([points.take(whole)]), None if in_db else magnitude.unit, bool(phased)


def _in(recording: Recording, channel: Channel, unit: str, otherwise: str | None = None) -> Array:
    return recording[channel.name] * units.factor(channel.unit or otherwise or unit, unit)


def _relative_u(recording: Recording, beside: Channel, magnitude: Channel, size: Array) -> Array:
    stated, unit = recording[beside.name], beside.unit or magnitude.unit
    if unit in ("%", "dB"):
        return stated * (0.01 if unit == "%" else _NEPERS_PER_DB)
    return stated * (units.factor(unit, magnitude.unit) if magnitude.unit else 1) / np.abs(size)
