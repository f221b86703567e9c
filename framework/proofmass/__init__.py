"""Reduce the raw data of inertial-sensor test rigs with YAML recipes and plugins.

The public API is the names below, ``proofmass.fitting``, ``proofmass.units`` and
``proofmass.testing``. They load on first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from proofmass.version import __version__ as __version__

if TYPE_CHECKING:
    from proofmass.data.estimate import Estimate as Estimate
    from proofmass.data.plot import Axis as Axis
    from proofmass.data.plot import Plot as Plot
    from proofmass.data.plot import Series as Series
    from proofmass.data.quantity import Quantity as Quantity
    from proofmass.data.recording import Channel as Channel
    from proofmass.data.recording import Dataset as Dataset
    from proofmass.data.recording import Recording as Recording
    from proofmass.data.result import Result as Result
    from proofmass.data.table import Table as Table
    from proofmass.data.timebase import Timebase as Timebase
    from proofmass.errors import DataError as DataError
    from proofmass.errors import ProofmassError as ProofmassError
    from proofmass.errors import UsageError as UsageError
    from proofmass.interactive.opening import load as load
    from proofmass.interactive.opening import read as read
    from proofmass.plugin.context import Context as Context
    from proofmass.plugin.hooks import Adviser as Adviser
    from proofmass.plugin.hooks import Demo as Demo
    from proofmass.plugin.hooks import FileFormat as FileFormat
    from proofmass.plugin.hooks import SensorModel as SensorModel
    from proofmass.plugin.hooks import ShippedRecipe as ShippedRecipe
    from proofmass.plugin.hooks import Suggestion as Suggestion
    from proofmass.plugin.hooks import hookimpl as hookimpl
    from proofmass.plugin.options import Draws as Draws
    from proofmass.plugin.options import InputFile as InputFile
    from proofmass.plugin.options import NonNegative as NonNegative
    from proofmass.plugin.options import Positive as Positive
    from proofmass.plugin.options import Unit as Unit
    from proofmass.plugin.step import OptionGroup as OptionGroup
    from proofmass.plugin.step import step as step
    from proofmass.results.diff import diff as diff
    from proofmass.results.guarded_file import guarded_file as guarded_file
    from proofmass.results.replay import replay as replay
    from proofmass.runner.api import run as run
    from proofmass.runner.batch.api import batch as batch

_MODULES = {
    "data.estimate": ["Estimate"],
    "data.plot": ["Axis", "Plot", "Series"],
    "data.quantity": ["Quantity"],
    "data.recording": ["Channel", "Dataset", "Recording"],
    "data.result": ["Result"],
    "data.table": ["Table"],
    "data.timebase": ["Timebase"],
    "errors": ["DataError", "ProofmassError", "UsageError"],
    "plugin.context": ["Context"],
    "plugin.hooks": [
        "Adviser",
        "Demo",
        "FileFormat",
        "SensorModel",
        "ShippedRecipe",
        "Suggestion",
        "hookimpl",
    ],
    "plugin.options": ["Draws", "InputFile", "NonNegative", "Positive", "Unit"],
    "plugin.step": ["OptionGroup", "step"],
    "runner.api": ["run"],
    "runner.batch.api": ["batch"],
    "results.diff": ["diff"],
    "results.guarded_file": ["guarded_file"],
    "results.replay": ["replay"],
    "interactive.opening": ["load", "read"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'proofmass' has no attribute {name!r}")
    value = getattr(import_module(f"proofmass.{_HOME[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*_HOME, "__version__"]
