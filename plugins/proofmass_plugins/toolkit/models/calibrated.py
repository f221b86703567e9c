"""Correcting a recording with a calibration, block by block."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from proofmass import Channel, Context, DataError, Estimate, Recording
from proofmass_plugins.toolkit.models import matching
from proofmass_plugins.toolkit.models.corrected_blocks import CorrectedBlocks
from proofmass_plugins.toolkit.sensors.channels import EXTRA, GYRO, SENSOR
from proofmass_plugins.toolkit.sensors.choosing import uncertainty_of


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
        The channels of the model's other inputs, such as temperature, and their units. By default
        they are found by unit and name.
    uncertainty
        Whether to add the ``_u`` channels.
    flag
        The name of a channel to add, which is 1 where the model has no solution.
    """
    matching.require_applicable(calibration)
    ctx.model(calibration)  # an unknown model fails here, not at the first block
    sensor = _sensor(recording, calibration, ctx, role, channels)
    option = "gyro_unit" if role == GYRO else "unit"
    source = CorrectedBlocks(
        recording,
        calibration,
        ctx,
        [channel.name for channel in sensor],
        [matching.input_scale(channel, calibration, ctx, option) for channel in sensor],
        [uncertainty_of(recording, channel.name) for channel in sensor],
        matching.extra_channels(recording, calibration, extras or {}, extra_units or {}, ctx),
        flag,
    )
    _warn_of_limitations(recording, calibration, ctx, uncertainty)
    output = calibration.settings.get("output_unit")
    values = [
        Channel(c.name, output or c.unit, c.position, c.role or role, metadata=_aliases(c))
        for c in sensor
    ]
    added = [Channel(f"{c.name}_u", c.unit) for c in values if uncertainty]
    added += [Channel(flag, "1", role=EXTRA)] if flag else []
    rest = [
        c
        for c in recording.channels
        if c.name not in source.names and c not in source.uncertainties
    ]
    at = min(recording.names.index(name) for name in source.names)
    before = [c for c in recording.channels[:at] if c in rest]
    return recording.replace(
        channels=[*before, *values, *added, *rest[len(before) :]], source=source
    )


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


def _warn_of_limitations(
    recording: Recording, calibration: Estimate, ctx: Context, uncertainty: bool
) -> None:
    if np.isnan(calibration.vector).any():
        ctx.warn("undetermined", "some of the calibration's parameters are undetermined")
    elif uncertainty and np.isnan(calibration.covariance).any():
        ctx.warn(
            "uncertainty_unknown",
            "the calibration's covariance is incomplete, so the uncertainty of the corrected "
            "values is unknown and is left empty",
        )
    if calibration.settings.get("full_rate") and (cut := recording.metadata.get("lowpass_hz")):
        ctx.warn(
            "filtered_first",
            f"{recording.name} was low-pass filtered at {cut:g} Hz, which hides the vibration "
            f"that this calibration corrects for; apply it first, at the full rate",
        )
