"""`batch`: a recipe over many datasets, redoing only what has changed."""

import math
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from proofmass.cores import usable_cores
from proofmass.errors import ProofmassError, UsageError
from proofmass.names import RESULT_FILE
from proofmass.plugin.registry import Registry
from proofmass.recipe.check import check_recipe
from proofmass.recipe.document import read_document
from proofmass.recipe.model import Setting
from proofmass.recipe.source import find_recipe, given_settings
from proofmass.runner.batch import folder, index_files, pages, tasks
from proofmass.runner.batch.datasets import Entry, find_datasets
from proofmass.runner.batch.local import LocalPool, Pool
from proofmass.runner.batch.manifest import Manifest, ambiguities, read_manifest
from proofmass.runner.batch.path_pattern import PathPattern
from proofmass.runner.batch.rows import Row
from proofmass.runner.batch.table import index_table
from proofmass.runner.batch.trends import find_trends
from proofmass.runner.batch.up_to_date import UpToDateCheck
from proofmass.runner.batch.worker import WorkerLost
from proofmass.runner.batch.worker_process import fingerprint
from proofmass.runner.inputs import absolute, map_paths, side_path
from proofmass.runner.job import several
from proofmass.runner.output import writing
from proofmass.runner.staging import recover

TIMEOUT = 3600.0


def batch(
    recipe: str | Path,
    datasets: str | Path | Iterable[str | Path] = (),
    *,
    out: str | Path,
    settings: Mapping[str, Any] | None = None,
    skip: Iterable[str] = (),
    plugins: Iterable[str | Path] = (),
    manifest: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float = TIMEOUT,
    overwrite: bool = False,
    pattern: str | None = None,
) -> list[Row]:
    """Run a recipe on each dataset, as ``proofmass batch`` does.

    Parameters
    ----------
    recipe, settings, skip, plugins
        As for `run`.
    datasets
        Folders, files or patterns. Each, and each match of a pattern, is one dataset.
    out
        The folder for the index, and for a folder of results for each dataset.
    manifest
        A table with a column ``dataset`` and a column for each setting.
    jobs
        How many datasets run at once. By default one for each core, or all that a cluster takes.
    scheduler
        The address of a Dask scheduler.
    timeout
        Seconds after which one dataset is stopped, and fails.
    overwrite
        Redo every dataset, and replace results that no batch made.
    pattern
        Where the end of each dataset's path has its serial and date, as ``"{serial}/{date}"``.

    Returns
    -------
    list of Row
        One for each dataset, with its ``dataset``, ``status``, ``reason`` and ``limits``. A dataset
        that fails raises no error.
    """
    call = Batch(Registry(several(plugins)), jobs, scheduler, timeout, overwrite)
    table = None if manifest is None else Path(manifest)
    given = given_settings(settings)
    return call.run(recipe, several(datasets), Path(out), given, several(skip), table, pattern)


@dataclass
class Batch:
    """How a batch runs. ``show`` gets each row as it is finished, with the count of datasets."""

    registry: Registry
    jobs: int | None = None
    scheduler: str | None = None
    timeout: float = TIMEOUT
    overwrite: bool = False
    debug: bool = False
    warn: Callable[[str], None] = warnings.warn
    show: Callable[[Row, int, int], None] = lambda row, number, total: None
    _rows: dict[str, Row] = field(default_factory=dict)
    _total: int = 0

    def run(
        self,
        recipe: str | Path,
        datasets: list[str | Path],
        out: Path,
        settings: Mapping[str, Setting],
        skip: list[str],
        manifest: Path | None = None,
        pattern: str | None = None,
    ) -> list[Row]:
        """Check the call, then bring ``out`` up to date."""
        if (
            (self.jobs is not None and self.jobs < 1)
            or math.isnan(self.timeout)
            or self.timeout <= 0
        ):
            raise UsageError("--jobs and --timeout must be above 0", "or leave them out")
        name, path = find_recipe(recipe, self.registry)
        given = {key: replace(one, base=absolute(one.base)) for key, one in settings.items()}
        out, base = absolute(out), absolute(path.parent)
        plan = tasks.Plan(name, read_document(path), base, given, skip, out, out)
        table = read_manifest(manifest, self.registry) if manifest else None
        steps = self._check(plan, table)
        for ambiguity in ambiguities(plan, table, self.registry):
            self.warn(ambiguity)
        labels = None if pattern is None else PathPattern.parse(pattern)
        entries = self._entries(datasets, out, path, table, labels.depth if labels else 1)
        entries = labels.applied(entries, given) if labels else entries
        index_files.check_index_files(out, manifest)
        with folder.claimed(out, self.warn) as staging:
            plan = replace(plan, staging=staging, overwrite=self.overwrite, debug=self.debug)
            with closing(self._pool(plan, steps, len(entries))) as pool:
                return self._complete(plan, entries, pool)

    def _check(self, plan: tasks.Plan, manifest: Manifest | None) -> list[str]:
        """Find the faults that every dataset would share. Give the steps in use."""
        columns = (
            {n: Setting(None, manifest.path.name) for n in manifest.columns} if manifest else {}
        )
        settings = {**columns, **plan.settings}
        recipe = check_recipe(
            plan.document, plan.name, self.registry, settings, plan.skip, plan.base, complete=False
        )
        for call in recipe.calls:
            # A path from the recipe may yet be replaced by each dataset, but none from the call.
            for key, value in call.options.items():
                if {call.wiring.get(key), f"{call.id}.{key}"} & plan.settings.keys():
                    map_paths(value, partial(side_path, base=call.bases[key]))
        return sorted(recipe.step_versions())

    def _entries(
        self,
        datasets: list[str | Path],
        out: Path,
        recipe: Path,
        manifest: Manifest | None,
        depth: int,
    ) -> list[Entry]:
        own = [recipe, *self.registry.files]
        if manifest is None:
            return find_datasets(datasets, out, own, depth)
        listed = datasets or [manifest.location(key) for key in manifest.rows]
        return manifest.applied(find_datasets(listed, out, [*own, manifest.path], depth), self.warn)

    def _pool(self, plan: tasks.Plan, steps: list[str], most: int) -> Pool:
        # Plain values, which a worker of any version can read and refuse.
        setup = {
            "staging": str(plan.staging),
            "plugins": [str(file) for file in self.registry.files],
            "steps": steps,
            "versions": fingerprint(self.registry, steps),
            "timeout": self.timeout,
            "plan": pickle.dumps(plan),
        }
        if self.scheduler is None:
            return LocalPool(setup, self.jobs or usable_cores(), most)
        from proofmass.runner.batch.cluster import ClusterPool

        return ClusterPool(setup, self.scheduler, self.jobs, self.warn)

    def _complete(self, plan: tasks.Plan, entries: list[Entry], pool: Pool) -> list[Row]:
        self._rows, self._total = {}, len(entries)
        try:
            for entry, outcome in pool.map(tasks.reduce_dataset, self._pending(plan, entries)):
                if isinstance(outcome, WorkerLost):
                    row = tasks.row_without_result(plan, entry, "failed", outcome.reason)
                    outcome = tasks.TaskResult(row)
                self._finish(plan, entry, outcome)
            return self._index(plan, entries, pool)
        except BaseException:
            pool.close()
            with suppress(ProofmassError):
                self._index(plan, entries, None)
            raise

    def _pending(self, plan: tasks.Plan, entries: list[Entry]) -> Iterator[Entry]:
        """Finish the datasets that are up to date, and yield the rest."""
        check = UpToDateCheck(plan, self.registry)
        for entry in entries:
            recover(plan.out / entry.name)
            if entry.fault:
                row = tasks.row_without_result(plan, entry, "failed", entry.fault)
                self._finish(plan, entry, tasks.TaskResult(row))
            elif outcome := check.unchanged(entry):
                self._finish(plan, entry, outcome)
            else:
                yield entry

    def _finish(self, plan: tasks.Plan, entry: Entry, outcome: tasks.TaskResult) -> None:
        row, home = outcome.row, plan.out / entry.name
        diagnosis = plan.out / f"{entry.name}-diagnosis.html"
        try:
            with writing(home):
                if outcome.staged:
                    folder.publish(plan.staging / outcome.staged, home)
            if row.has_result:
                row.fill(outcome.index_fields)
        except ProofmassError as error:
            reason = tasks.without_folders(tasks.error_text(error), plan, entry)
            row = tasks.row_without_result(plan, entry, "failed", reason)
        with suppress(ProofmassError, OSError):
            index_files.remove_page(diagnosis)
            if outcome.diagnosis:
                index_files.write_page(diagnosis, outcome.diagnosis)
                row.page = diagnosis.name
        if not row.has_result and (home / RESULT_FILE).exists():
            row.reason += "; its folder still holds the earlier result"
        self._rows[entry.name] = row
        self.show(row, len(self._rows), self._total)

    def _index(self, plan: tasks.Plan, entries: list[Entry], pool: Pool | None) -> list[Row]:
        rows = [
            self._rows.get(entry.name)
            or tasks.row_without_result(plan, entry, "not run", "the batch was stopped")
            for entry in entries
        ]
        for row in rows:
            row.changed.clear()
        trends = find_trends(rows, self.warn)
        try:
            index_files.write_table(plan.out, index_table(rows), self.warn)
        finally:  # a spreadsheet that holds the table open must not cost the page too
            pages.write_pages(plan.out, plan.name, rows, trends, self.registry, pool, self.warn)
        return rows
