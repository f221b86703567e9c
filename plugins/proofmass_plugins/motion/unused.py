"""Naming the settings, channels and sensors that a run does not use."""

from collections.abc import Iterable, Mapping, Sequence

from proofmass import Context, Recording
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sensors.channels import GYRO, REFERENCE, SENSOR
from proofmass_plugins.toolkit.sensors.checks import note_unused
from proofmass_plugins.toolkit.sensors.picking import Picked

_SETTINGS = {SENSOR: "channels", GYRO: "gyro_channels", REFERENCE: "reference"}


def warn_if_given(given: Mapping[str, object], why: str, ctx: Context) -> None:
    """Warn that settings were not used: those whose entry is true, since the user gave them."""
    for setting, is_given in given.items():
        if is_given:
            warn_ignored(setting, why, ctx)


def note_channels(data: Sequence[Recording], used: Iterable[Picked | None], ctx: Context) -> None:
    """Name the sensors that the run leaves unused, and the channels that were named in vain."""
    picked = [one for one in used if one]
    note_unused(data, [channel for one in picked for channel in one.channels], ctx)
    keys = {key for one in picked for key in one.keys}
    for role, setting in _SETTINGS.items():
        named = [(r.name, c.name) for r in data for c in r.channels if c.role == role]
        if named and not keys.intersection(named):
            names = ", ".join(name for _, name in named)
            warn_ignored(setting, f"this run has no use for {names}", ctx)


def note_site(site: Site, ctx: Context) -> None:
    """Warn if the height has no effect."""
    if site.height and (site.gravity or site.latitude_deg is None):
        warn_ignored("height", "it only serves to compute gravity from `latitude_deg`", ctx)
