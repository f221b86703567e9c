"""Running a stored result's recipe again, on the same files."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from proofmass.data.result import Result
from proofmass.errors import UsageError
from proofmass.names import RESULT_FILE
from proofmass.plugin.context import Progress
from proofmass.plugin.options import InputFile
from proofmass.plugin.registry import Registry
from proofmass.recipe.restore import restore_recipe
from proofmass.results.comparison import Comparison, compare
from proofmass.results.find_inputs import inside, lay_out, locate
from proofmass.results.provenance import InputRecord, Provenance, load_traceable
from proofmass.runner.api import perform
from proofmass.runner.inputs import option_paths
from proofmass.runner.job import Job, several
from proofmass.runner.output import writing
from proofmass.runner.staging import scratch_folder
from proofmass.runner.state import no_progress


def replay(
    result: str | Path,
    data: str | Path | Iterable[str | Path] = (),
    *,
    out: str | Path | None = None,
    plugins: Iterable[str | Path] = (),
) -> Comparison:
    """Make a result again and compare the two, as ``proofmass replay`` does.

    Parameters
    ----------
    result
        A ``result.h5``, or its folder.
    data
        Folders in which to look for the input files, under any name. By default the result's
        folder and the working folder.
    out
        A folder for the new result. Without it nothing is kept.
    plugins
        The one-file plugins that made the result.

    Returns
    -------
    Comparison
        Its ``reproduced`` is true if every number came out the same, to the bit.
    """
    stored = load_traceable(result)
    registry = registry_for(stored, several(plugins))
    return repeat(stored, [*map(Path, several(data))], None if out is None else Path(out), registry)


def registry_for(stored: Result, files: Iterable[str | Path]) -> Registry:
    """Load plugins, giving a file that was only renamed the name it had."""
    origins = stored.provenance["plugins"]
    return Registry(files, {o["sha256"]: name for name, o in origins.items() if "sha256" in o})


def repeat(
    stored: Result,
    roots: list[Path],
    out: Path | None,
    registry: Registry,
    progress: Progress = no_progress,
) -> Comparison:
    """Replay a loaded result."""
    provenance, folder = stored.provenance, stored.folder or Path()
    if out and (out / RESULT_FILE).exists():
        raise UsageError(f"{out} already holds a result", "choose another folder with --out")
    _require_plugins(provenance, registry)
    recipe = restore_recipe(stored.recipe, provenance, registry)
    own = {(folder / name).resolve() for name in (RESULT_FILE, *provenance["outputs"])}
    found = locate(provenance["inputs"], roots or [folder, Path()], own)
    with scratch_folder() as scratch, writing(scratch.parents[1]):
        job = Job(recipe, registry, *_inputs(provenance, found, scratch, option_paths(recipe)))
        new = perform(job, out or scratch / "result", progress=progress)
        # Both are compared as they are stored.
        return compare(stored, load_traceable(new.folder or scratch))


def _require_plugins(provenance: Provenance, registry: Registry) -> None:
    """Refuse if a plugin is absent, unless others now offer all that was used of it."""
    for kind in ("steps", "formats", "models"):
        offered = {name for name, _, _ in registry.all(kind)}
        for plugin, _, name in (used.rpartition(":") for used in provenance[kind]):
            if plugin not in registry.plugins and name not in offered:
                raise UsageError(
                    f"the result was made with the plugin '{plugin}', which is not loaded",
                    *(f"'{other}' was skipped: {why}" for other, why in registry.failures.items()),
                    _remedy(provenance["plugins"][plugin]),
                )


def _remedy(origin: Mapping[str, str]) -> str:
    if "file" in origin:
        return f"pass --plugin {origin['file']}, whose SHA-256 starts with {origin['sha256'][:16]}"
    package = f"{origin.get('distribution', 'it')} {origin.get('version', '')}".strip()
    return f"install {package}; `proofmass replay RESULT --requirements` lists all that was used"


def _inputs(
    provenance: Provenance, found: Mapping[InputRecord, Path], scratch: Path, options: list[str]
) -> tuple[tuple[InputFile, ...], dict[str, InputFile]]:
    """Rebuild the files as steps saw them: in their order and folders, under their names."""
    sources = {(file.role, file.path): path for file, path in found.items()}

    def data_file(name: str, named: bool) -> InputFile:
        location, place = sources.get(("data", name)), inside(scratch / "data", name)
        if location is None or location.name != place.name:
            location = lay_out(scratch / "data", name, location)
        return InputFile(name, location.absolute(), None, named)

    def option_file(name: str, named: bool) -> InputFile:
        if ("option", name) not in sources and ("data", name) in sources:
            return data_file(name, named)  # one file served as both
        location = lay_out(scratch / "options", name, sources.get(("option", name)))
        return InputFile(name, location, None, named)

    def option_folder(name: str, members: list[str]) -> InputFile:
        location = inside(scratch / "options", name)
        location.mkdir(parents=True, exist_ok=True)
        return InputFile(name, location, tuple(option_file(member, False) for member in members))

    folders = provenance["folders"]
    return tuple(data_file(file["path"], file["named"]) for file in provenance["data"]), {
        name: option_folder(name, folders[name]) if name in folders else option_file(name, True)
        for name in options
    }
