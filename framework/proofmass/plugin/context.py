"""A step's only way to files, random numbers, progress and warnings."""

from __future__ import annotations

import hashlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from proofmass.cores import in_turn
from proofmass.data.filenames import encodable
from proofmass.data.result import Result, RunWarning
from proofmass.errors import DataError, ProofmassError, UsageError
from proofmass.lazy import resolve
from proofmass.names import CORE_FILES

if TYPE_CHECKING:
    from proofmass.data.estimate import Estimate
    from proofmass.data.plot import Plot
    from proofmass.data.recording import Recording
    from proofmass.plugin.options import InputFile

Item = TypeVar("Item")
Progress = Callable[[Iterable[Any], str, int | None], Iterable[Any]]
SNIFF_BYTES = 1 << 16
_ON_WINDOWS = sys.platform == "win32"
# Windows refuses these names, or takes them for a device that swallows what is written to it.
_NO_WINDOWS_NAME = re.compile(r'[<>"|?*\x00-\x1f]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.I)


class RunServices(Protocol):
    """What a context needs of the run that it belongs to."""

    staging: Path
    outputs: dict[str, str]
    warnings: dict[RunWarning, None]
    figures: dict[str, list[Plot]]
    reporters: set[str]

    @property
    def progress(self) -> Progress: ...

    @property
    def seed(self) -> int: ...

    @property
    def data(self) -> tuple[InputFile, ...]: ...

    @property
    def about(self) -> Mapping[str, Any]: ...

    def formats(self) -> list[tuple[str, str, Any]]:
        """List the name, plugin and `FileFormat` of each format."""

    def use(self, kind: str, name: str) -> Any:
        """Look up a format or a model, and record its version."""

    def record(self, file: InputFile) -> Path:
        """Record that a file, or each file of a folder, is read."""

    def entry(self, file: InputFile) -> dict[str, Any]:
        """Give a file's entry among the provenance's inputs."""

    def result(self) -> Result:
        """Give all that is found so far."""


@contextmanager
def _errors_of_reader(format: str, file: InputFile) -> Iterator[None]:
    """Attribute an unexpected error to the reader, not to the step that called it."""
    try:
        yield
    except (ProofmassError, MemoryError):
        raise
    except Exception as error:
        raise ProofmassError(
            f"the format '{format}' failed unexpectedly on {file.name}: "
            f"{type(error).__name__}: {error}",
            "this is a fault in that format's plugin; --debug shows where",
        ) from error


class Context:
    """A step's access to files, random numbers, progress and warnings.

    The runner passes one to a step that has an argument annotated `Context`. Whatever the step
    reads through it is recorded in the provenance.
    """

    def __init__(
        self, state: RunServices, step: str, wiring: Mapping[str, str] | None = None
    ) -> None:
        self._state = state
        self._step = step
        self._wiring = wiring or {}

    @cached_property
    def rng(self) -> np.random.Generator:
        """This step's random stream, made from the run's seed and the step's id."""
        name = int.from_bytes(hashlib.sha256(self._step.encode()).digest()[:16])
        return np.random.Generator(np.random.SFC64([self._state.seed, name]))

    @property
    def data(self) -> tuple[InputFile, ...]:
        """The dataset's files, in order."""
        return self._state.data

    @property
    def about(self) -> Mapping[str, Any]:
        """The dataset's ``serial``, ``date`` and ``simulated``, where stated."""
        return dict(self._state.about)

    def path(self, file: InputFile) -> Path:
        """Record a file's hash, and give its path for reading.

        Parameters
        ----------
        file
            One of `data`, or an option's value. For a folder, each of its files is recorded.
        """
        return self._state.record(file)

    def format_of(self, file: InputFile) -> str | None:
        """Recognise a file's format from its content.

        Parameters
        ----------
        file
            One of `data`, or an option's value.

        Returns
        -------
        str or None
            The format as ``plugin:name``, or ``None`` if no plugin recognises the file.
        """
        try:
            with file.location.open("rb") as stream:
                head = stream.read(SNIFF_BYTES)
        except OSError as error:
            raise DataError(
                f"cannot read {file.name}: {error.strerror}",
                "check its permissions, and that no other program holds it open",
            ) from error
        scores = {}
        for name, plugin, item in self._state.formats():
            with _errors_of_reader(name, file):
                scores[f"{plugin}:{name}"] = item.sniff(head) or 0
        best = [name for name, score in scores.items() if 0 < score == max(scores.values())]
        if len(best) > 1:
            raise DataError(
                f"{file.name} could be {' or '.join(best)}", f"choose with {self.setting('format')}"
            )
        return best[0] if best else None

    def read(self, file: InputFile, format: str | None = None, **options: Any) -> list[Recording]:
        """Read a file, and record its hash.

        Parameters
        ----------
        file
            One of `data`, or an option's value.
        format
            The format's name. By default it is recognised from the content.
        options
            Reading options for the format. Those that are ``None`` are left out.

        Returns
        -------
        list of Recording
            One for each time base in the file.
        """
        format = format or self.format_of(file)
        if format is None:
            known = ", ".join(name for name, _, _ in self._state.formats())
            empty = file.location.stat().st_size == 0
            raise DataError(
                f"{file.name} is {'empty' if empty else 'in no format that a plugin reads'}",
                f"the known formats are: {known or 'none'}",
                "check that it was copied whole, or export it as one of those",
            )
        reader = self._state.use("formats", format)
        given = {key: value for key, value in options.items() if value is not None}
        with _errors_of_reader(reader.name, file):
            recordings = list(resolve(reader.read)(self.path(file), given, self))
        if start := next((r.timebase.start for r in recordings if r.timebase.start), None):
            self._state.entry(file)["start"] = start
        return [
            recording.replace(
                name=f"{file.name} ({recording.metadata.get('group') or number})"
                if len(recordings) > 1
                else file.name,
                metadata={**recording.metadata, "file": file.name, "format": reader.name},
            )
            for number, recording in enumerate(recordings, 1)
        ]

    def read_yaml(self, file: InputFile) -> Any:
        """Read a YAML file as a recipe is read, and record its hash.

        Parameters
        ----------
        file
            One of `data`, or an option's value.

        Returns
        -------
        dict, list, str or None
            Every scalar is the text that was written, so ``0123`` and ``no`` stay as they are.
        """
        return resolve("proofmass.recipe.document:read_unambiguous")(self.path(file))

    def model(self, calibration: Estimate) -> Callable[..., Any]:
        """Build the function that applies a calibration, for one pass over a recording.

        Parameters
        ----------
        calibration
            An estimate whose ``model`` names a `SensorModel`.

        Returns
        -------
        callable
            ``correct(raw, extras)``, as `SensorModel` describes it.
        """
        if calibration.model is None:
            raise DataError(
                "this estimate has no sensor model, so it cannot be applied",
                "use the calibration.json of a calibration recipe",
            )
        return resolve(self._state.use("models", calibration.model).build)(calibration)

    def output(self, name: str) -> Path:
        """Give the path at which to write an output file. It appears only if the run succeeds.

        Parameters
        ----------
        name
            A path relative to the output folder, which no other output of the run has.
        """
        relative = PurePosixPath(name.replace("\\", "/"))
        if relative.is_absolute() or ".." in relative.parts or ":" in name or not relative.name:
            raise UsageError(f"'{name}' is not a name inside the output folder", "use a plain name")
        if _ON_WINDOWS and any(map(_NO_WINDOWS_NAME.search, relative.parts)):
            raise UsageError(f"Windows allows no file named '{name}'", "use another name")
        taken = [*CORE_FILES, *self._state.outputs]
        if str(relative).casefold() in map(str.casefold, taken):
            raise UsageError(f"the output '{name}' would be written twice", "use another name")
        self._state.outputs[str(relative)] = self._step
        path = self._state.staging / relative
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def warn(self, code: str, message: str) -> None:
        """Record a warning in the result. An exact repeat is recorded once.

        Messages that differ only in files, sections, quoted channels and numbers become one, with
        their count. Those that name different settings, in backticks, stay apart.

        Parameters
        ----------
        code
            A stable snake_case name, for programs.
        message
            The cause and the remedy, for people.
        """
        warning = RunWarning(self._step, code, encodable(message))
        in_turn(lambda: self._state.warnings.__setitem__(warning, None))  # `read` relays from there

    def show(self, plot: Plot) -> None:
        """Add a figure to the result, beside the step's value."""
        in_turn(lambda: self._state.figures.setdefault(self._step, []).append(plot))

    def progress(self, items: Iterable[Item], total: int | None = None) -> Iterator[Item]:
        """Pass items through, with a progress bar on a terminal if they take long.

        Parameters
        ----------
        items
            What the step iterates over.
        total
            Their number, if ``items`` has no length.
        """
        return iter(self._state.progress(items, self._step, total))

    def setting(self, option: str) -> str:
        """Spell how a user sets one of this step's options, for messages: ``--set rate=...``.

        Parameters
        ----------
        option
            The option's name in the step's signature.
        """
        return f"--set {self._wiring.get(option, f'{self._step}.{option}')}=..."

    def result(self) -> Result:
        """Give all that the run has found so far, for a reporter."""
        self._state.reporters.add(self._step)
        return self._state.result()
