"""The hooks that a plugin may implement, and what they return.

Wherever a function or object is wanted, the text ``"package.module:name"`` may stand for it. It
is then imported on first use, so that a plugin's heavy imports cost only those who use them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pluggy

if TYPE_CHECKING:
    from numpy.random import Generator

    from proofmass.data.estimate import Estimate
    from proofmass.data.plot import Plot
    from proofmass.data.recording import Dataset, Recording
    from proofmass.data.table import Table
    from proofmass.plugin.context import Context

API_VERSION = 1
hookimpl = pluggy.HookimplMarker("proofmass")
hookspec = pluggy.HookspecMarker("proofmass")


@dataclass(frozen=True)
class FileFormat:
    """A reader for one kind of file.

    Parameters
    ----------
    name
        The name by which the option ``format`` selects it.
    sniff
        Given a file's first 64 kB, scores how well it fits this format, from 0 (not) to 100 (a
        signature matches). The highest score reads the file.
    read
        Given the path, the reading options that the user set and the context, gives one
        recording for each time base in the file.
    version
        Raise it whenever the same file would give other recordings.
    """

    name: str
    sniff: Callable[[bytes], int]
    read: Callable[[Path, Mapping[str, Any], Context], Iterable[Recording]] | str
    version: int = 1


@dataclass(frozen=True)
class SensorModel:
    """How to apply the estimates whose ``model`` is ``name``.

    Parameters
    ----------
    name
        The model's name.
    build
        Given the estimate, gives ``correct(raw, extras)`` for one pass over a recording.
        ``correct`` is called on each block in order, with ``raw`` of shape (samples, channels) and
        the further inputs that the estimate's ``settings["needs"]`` names. It gives the corrected
        values and their standard uncertainties, both of that shape, with NaN for no solution.
    version
        Raise it whenever the same input would give other corrected values.
    """

    name: str
    build: Callable[[Estimate], Callable[..., Any]] | str
    version: int = 1


@dataclass(frozen=True)
class Demo:
    """What a recipe's simulator wrote.

    Parameters
    ----------
    settings
        The recipe parameters that the files need. Paths are relative to the data folder.
    truth
        The true values, by step id and then by the name of a parameter or derived quantity.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    truth: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class ShippedRecipe:
    """A recipe that is known by name.

    Parameters
    ----------
    name
        The name by which it is run.
    path
        Its YAML file.
    demo
        Given a folder and a random generator, writes simulated raw files there and gives a `Demo`.
    """

    name: str
    path: Path
    demo: Callable[[Path, Generator], Demo] | str | None = None


@dataclass(frozen=True)
class Suggestion:
    """A recipe that suits some data, for ``proofmass suggest``.

    Parameters
    ----------
    recipe
        The name of a `ShippedRecipe`.
    score
        How well it fits, from 1 to 100; the highest comes first. The built-in recipes give 80 to
        90 for their own experiment, 50 to 70 if they cannot be sure, and less as a second choice.
    reason
        What in the data fits, and what the recipe would give.
    settings
        The recipe parameters that the data show.
    missing
        Those that the run needs and only the user can give, each with a description. A key
        such as ``"bits or adc_noise"`` is met by either.
    """

    recipe: str
    score: int
    reason: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    missing: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Adviser:
    """Tells which of a plugin's recipes suit some data.

    Parameters
    ----------
    name
        Its name in messages.
    suits
        Given the survey, or without one the `Dataset`, gives a `Suggestion` for each that fits.
    survey
        Given the `Dataset` and the context, looks at the data, once for all advisers that name
        it. The ``str`` of what it gives tells the user what the data hold.
    """

    name: str
    suits: Callable[[Any], Iterable[Suggestion]] | str
    survey: Callable[[Dataset, Context], Any] | str | None = None


class Renderer(Protocol):
    """Draws what the core shows outside a run: quick looks, diagnoses and a batch's index.

    One that also has ``draw(plot, axes)`` and ``svg(plot)`` serves `Plot.draw` and notebooks.
    With ``explorer(title, lines, data, settings, ctx)`` it makes the page of ``inspect --plot``
    itself, from the `Dataset` and the names of the reading options that were set.
    """

    def page(
        self,
        title: str,
        lines: Sequence[str] = (),
        tables: Sequence[Table] = (),
        plots: Sequence[Plot] = (),
    ) -> str:
        """Give one offline HTML page.

        A table's ``metadata["links"]`` maps a column to a relative link for each row.
        """

    def image(self, plots: Sequence[Plot], path: Path) -> None:
        """Write the plots to one image file, in the format that its suffix names."""


class Hooks:
    """The hook specifications."""

    @hookspec
    def proofmass_steps(self) -> Any:
        """Give functions decorated with ``@step``. A step is named after its function."""

    @hookspec
    def proofmass_formats(self) -> Any:
        """Give `FileFormat` values."""

    @hookspec
    def proofmass_models(self) -> Any:
        """Give `SensorModel` values."""

    @hookspec
    def proofmass_recipes(self) -> Any:
        """Give `ShippedRecipe` values."""

    @hookspec
    def proofmass_advisers(self) -> Any:
        """Give `Adviser` values."""

    @hookspec
    def proofmass_renderers(self) -> Any:
        """Give `Renderer` objects. That of the plugin first in the alphabet is used."""
