"""The rows of the table. Each module here lists its own as ``ROWS``."""

import importlib
import pkgutil

from validation.experiment import Row


def all_rows() -> dict[str, Row]:
    """Give the rows by name."""
    modules = [
        importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)
    ]
    rows = [row for module in modules for row in getattr(module, "ROWS", ())]
    return {row.name: row for row in sorted(rows, key=lambda row: row.name)}
