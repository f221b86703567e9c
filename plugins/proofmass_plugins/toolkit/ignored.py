"""Saying that a setting has no effect. A run must use each setting, or warn."""

from proofmass import Context


def warn_ignored(setting: str, why: str, ctx: Context) -> None:
    """Warn that a setting, named as a recipe has it, was not used. ``why`` follows "since"."""
    ctx.warn("setting_ignored", f"`{setting}` was not used, since {why}")
