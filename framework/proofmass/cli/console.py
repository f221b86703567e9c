"""What commands print: tables, warnings and results."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from proofmass.cli.plain_text import print_table as print_table
from proofmass.cli.plain_text import printable as printable

if TYPE_CHECKING:
    from proofmass.data.result import Result
    from proofmass.plugin.registry import Registry
    from proofmass.runner.job import Job


def warn(message: str) -> None:
    """Print a warning."""
    sys.stdout.flush()
    print(f"warning: {printable(message)}", file=sys.stderr)


def open_registry(files: Iterable[Path] | None) -> Registry:
    """Find the plugins, and report those that were skipped."""
    from proofmass.plugin.registry import Registry

    return warn_of_skipped(Registry(files or ()))


def warn_of_skipped(registry: Registry) -> Registry:
    """Report the plugins that could not be loaded."""
    for name, why in registry.failures.items():
        warn(f"the plugin '{name}' was skipped: {why}")
    return registry


def warn_of_ambiguities(job: Job) -> Job:
    """Report the settings that could have been meant in another way."""
    for ambiguity in job.recipe.ambiguities:
        warn(ambiguity)
    return job


def print_result(result: Result, truth: Mapping[str, Mapping[str, Any]] | None = None) -> None:
    """Print each estimate, then the warnings, then where the outputs are."""
    from proofmass.cli.estimates import print_estimate
    from proofmass.data.estimate import Estimate

    for step, value in result.results.items():
        if isinstance(value, Estimate):
            print_estimate(step, value, (truth or {}).get(step, {}))
            print()
    for warning in result.warnings:
        warn(f"{warning.message} [{warning.step}: {warning.code}]")
    if result.folder:
        outputs = list(result.provenance["outputs"])
        reports = [name for name in outputs if name.endswith(".html")]
        others = ["result.h5", "summary.json", *(name for name in outputs if name not in reports)]
        shown = [*others[:8], "..."] if len(others) > 8 else others
        print(f"results: {result.folder} ({', '.join(shown)})")
        for name in reports:
            print(f"report:  {result.folder / name}")
