"""Running a stored result's recipe again, on the same files."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from proofmass.data.result import Result
from proofmass.errors import DataError, ProofmassError, UsageError
from proofmass.names import RESULT_FILE
from proofmass.plugin.context import Progress
from proofmass.plugin.options import InputFile
from proofmass.plugin.registry import Registry
from proofmass.recipe.restore import restore_recipe
from proofmass.results.comparison import Comparison, compare
from proofmass.results.diff import batch_members, is_batch
from proofmass.results.find_inputs import SearchCache, inside, lay_out, locate, require_roots
from proofmass.results.provenance import InputRecord, Provenance, load_traceable
from proofmass.runner.api import perform
from proofmass.runner.inputs import natural, option_paths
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
        A ``result.h5``, its folder, or the folder of a batch.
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
        Its ``reproduced`` is true if every number came out the same, to the bit. For a batch,
        each entry starts with its dataset's name, and a result that cannot be replayed is a
        difference.
    """
    roots, kept = [*map(Path, several(data))], None if out is None else Path(out)
    if is_batch(Path(result)):
        return _joined(repeat_batch(Path(result), roots, kept, several(plugins)))
    stored = load_traceable(result)
    return repeat(stored, roots, kept, registry_for(stored, several(plugins)))


def batch_results(folder: Path) -> list[str]:
    """Name the datasets of a batch, but for those that failed in it."""
    names = [name for name, fault in batch_members(folder).items() if fault != "failed"]
    if not names:
        raise DataError(f"no dataset in {folder} has a result", "its index.html says why")
    return sorted(names, key=lambda name: natural(Path(name)))


def repeat_batch(
    folder: Path, roots: list[Path], out: Path | None, plugins: list[str | Path]
) -> Iterator[tuple[str, Comparison | ProofmassError]]:
    """Replay each result of a batch. One that cannot be replayed gives its error."""
    names, cache = batch_results(folder), SearchCache()
    require_roots(roots)
    if out and any((out / name / RESULT_FILE).exists() for name in ["", *names]):
        raise UsageError(f"{out} already holds results", "choose another folder with --out")
    registries: dict[str, Registry] = {}
    for name in names:
        try:
            stored = load_traceable(inside(folder, name))
            if (key := repr(stored.provenance["plugins"])) not in registries:
                registries[key] = registry_for(stored, plugins)
            yield name, repeat(stored, roots, out and out / name, registries[key], cache=cache)
        except ProofmassError as error:
            yield name, error


def _joined(outcomes: Iterable[tuple[str, Comparison | ProofmassError]]) -> Comparison:
    whole = Comparison()
    for name, one in outcomes:
        if isinstance(one, ProofmassError):
            one = Comparison(differences=["; ".join([one.message, *one.hints])])
        whole.same_data &= one.same_data
        whole.shifts += [replace(shift, name=f"{name}: {shift.name}") for shift in one.shifts]
        for kind in ("differences", "additions", "changes"):
            getattr(whole, kind).extend(f"{name}: {line}" for line in getattr(one, kind))
    return whole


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
    cache: SearchCache | None = None,
) -> Comparison:
    """Replay a loaded result."""
    provenance, folder = stored.provenance, stored.folder or Path()
    if out and (out / RESULT_FILE).exists():
        raise UsageError(f"{out} already holds a result", "choose another folder with --out")
    _require_plugins(provenance, registry)
    recipe = restore_recipe(stored.recipe, provenance, registry)
    own = {(folder / name).resolve() for name in (RESULT_FILE, *provenance["outputs"])}
    roots = [*_kept_inputs(provenance, folder), *(roots or [folder, Path()])]
    found = locate(provenance["inputs"], roots, own, cache)
    with scratch_folder() as scratch, writing(scratch.parents[1]):
        job = Job(recipe, registry, *_inputs(provenance, found, scratch, option_paths(recipe)))
        new = perform(job, out or scratch / "result", progress=progress)
        # Both are compared as they are stored.
        return compare(stored, load_traceable(new.folder or scratch))


def _kept_inputs(provenance: Provenance, folder: Path) -> list[Path]:
    """Find the copies that a step wrote of the files that its options named."""
    wanted = {file["sha256"] for file in provenance["inputs"] if file["role"] == "option"}
    names = [name for name, digest in provenance["outputs"].items() if digest in wanted]
    return [inside(folder, name) for name in names if inside(folder, name).is_file()]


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
