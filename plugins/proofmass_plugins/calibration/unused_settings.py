"""Warnings of settings that the pose calibrations have no use for in some layouts."""

from collections.abc import Iterable

from proofmass import Context, Recording
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.poses.layout import MIN_DURATION
from proofmass_plugins.toolkit.sensors.channels import GYRO, REFERENCE
from proofmass_plugins.toolkit.sensors.choosing import with_role

_ROLES = {
    GYRO: ("gyro_channels", "this recipe calibrates only the sensor in `channels`"),
    REFERENCE: ("reference", "this recipe takes gravity, or the field, as its reference"),
}


def warn_of_site(site: Site, ctx: Context, needless: str = "") -> None:
    """Warn of what is stated of the site in vain. ``needless`` says why gravity is not needed."""
    stated = "`gravity` is stated" if site.gravity is not None else ""
    alone = "it needs `latitude_deg`" if site.latitude_deg is None else ""
    for setting, given, why in (
        ("gravity", site.gravity is not None, needless),
        ("latitude_deg", site.latitude_deg is not None, needless or stated),
        ("height", site.height != 0, needless or stated or alone),
    ):
        if given and why:
            warn_ignored(setting, why, ctx)


def warn_of_roles(data: Iterable[Recording], roles: Iterable[str], ctx: Context) -> None:
    """Warn if the user named channels for these roles, which the recipe does not have."""
    for role in roles:
        if any(with_role(recording, role) for recording in data):
            warn_ignored(*_ROLES[role], ctx)


def warn_of_min_duration(
    seconds: float, sought: bool, recordings: Iterable[Recording], ctx: Context
) -> None:
    """Warn of a shortest rest that applied to nothing. ``sought`` is whether poses are rests."""
    if seconds == MIN_DURATION:
        return
    if not sought:
        warn_ignored("min_duration", "the poses are not found as the rests of a log", ctx)
    elif not any(recording.rate for recording in recordings):
        warn_ignored("min_duration", "the sample rate is not known; state `rate`", ctx)
