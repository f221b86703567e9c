"""Importing on first use what a plugin names as text."""

from importlib import import_module
from typing import Any


def resolve(target: Any) -> Any:
    """Import ``"package.module:name"``. Anything else is returned as it is."""
    if not isinstance(target, str):
        return target
    module, _, name = target.partition(":")
    return getattr(import_module(module), name)
