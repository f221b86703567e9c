"""The ``inspect`` command."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from proofmass.cli import arguments as arg
from proofmass.cli.console import open_registry, print_table, printable, warn
from proofmass.cli.progress import progress_bars
from proofmass.errors import UsageError, suggest

if TYPE_CHECKING:
    from proofmass.cli.quicklook import RecordingSummary
    from proofmass.data.recording import Recording
    from proofmass.plugin.context import Context, Progress
    from proofmass.plugin.registry import Registry

_READ = "read"
_IMAGES = (".png", ".svg", ".pdf")
_MOST_PROPERTIES = 20


def inspect(
    file: Annotated[Path, typer.Argument(help="A data file.", metavar="FILE")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", help="Set an option of the `read` step.", metavar="NAME=VALUE"),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            help="Write a picture (.png, .svg, .pdf), or a page to choose sections on (.html).",
            metavar="FILE",
        ),
    ] = None,
    plugins: arg.Plugins = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the plot.")] = False,
) -> None:
    """Show how a file is understood."""
    from proofmass.cli.quicklook import RecordingSummary
    from proofmass.data.filenames import encodable
    from proofmass.data.result import plain

    registry = open_registry(plugins)
    if plot:
        _check_plot(plot, file, overwrite, registry)
    explores = bool(plot and _is_page(plot) and hasattr(registry.renderer(), "explorer"))
    with progress_bars() as progress:
        recordings, context = _read(file, settings or [], registry, progress)
        summaries = [
            RecordingSummary(recording, context, keep_traces=bool(plot) and not explores)
            for recording in recordings
        ]
    name, warnings = encodable(file.name), context.result().warnings
    if plot:
        lines = [warning.message for warning in warnings]
        if explores and any(summary.has_numbers for summary in summaries):
            _write_explorer(plot, name, recordings, lines, settings or [], registry, context)
        else:
            _write_plot(plot, name, summaries, lines, registry)
    if as_json:
        noted = [{"code": warning.code, "message": warning.message} for warning in warnings]
        print(json.dumps(plain(_described(summaries) | {"warnings": noted}), default=str))
    else:
        _print(name, summaries, plot)
    for warning in warnings:
        warn(f"{warning.message} [{warning.code}]")


def _read(
    file: Path, assignments: Sequence[str], registry: Registry, progress: Progress
) -> tuple[Sequence[Recording], Context]:
    """Read as a recipe's first step would, or by the format alone if no plugin has that step."""
    from proofmass.plugin.context import Context
    from proofmass.recipe.model import Recipe
    from proofmass.recipe.values import untyped
    from proofmass.runner.execute import invoke
    from proofmass.runner.inputs import find_data
    from proofmass.runner.job import Job
    from proofmass.runner.state import RunState

    files = find_data([file])[0]
    several = UsageError(f"{file} is {len(files)} files, and inspect takes one", "name one of them")
    if len(files) != 1 and not (files and file.is_dir()):
        raise several
    state = RunState(Job(Recipe("", "", (), 0, {}), registry, files, {}), Path(), progress)
    given = _given(assignments)
    if not any(name == _READ for name, _, _ in registry.all("steps")):
        context = Context(state, _READ)
        return context.read(files[0], **{k: untyped(v) for k, v in given.items()}), context
    step = registry.step(_READ)
    context = Context(state, _READ, {name: name for name in step.options})
    options = {key: _converted(key, value, step.options) for key, value in given.items()}
    recordings = invoke(step, {}, options, context)
    # A folder may be the parts of one file, as a ROS 2 bag is.
    if len({recording.metadata["file"] for recording in recordings}) > 1:
        raise several
    return recordings, context


def _given(assignments: Sequence[str]) -> dict[str, Any]:
    from proofmass.recipe.source import parse_settings

    # A run's messages spell an option with its step's id, which may be pasted here.
    return {key.rpartition(".")[2]: value for key, value in parse_settings(assignments).items()}


def _converted(key: str, value: Any, options: Mapping[str, Any]) -> Any:
    from proofmass.plugin.options import convert

    if key not in options:
        raise UsageError(f"there is no reading option '{key}'", suggest(key, options))
    try:
        return convert(
            value, options[key].annotation, warn=lambda text: warn(f"--set {key}: {text}")
        )
    except ValueError as error:
        raise UsageError(f"--set {key}: {error}", f"see `proofmass steps {_READ}`") from None


def _check_plot(plot: Path, file: Path, overwrite: bool, registry: Registry) -> None:
    if plot.suffix.lower() not in (*_IMAGES, ".html"):
        raise UsageError(f"cannot draw {plot}", f"end its name in {', '.join(_IMAGES)} or .html")
    if plot.exists() and (not overwrite or (file.exists() and plot.samefile(file))):
        raise UsageError(f"{plot} exists already", "choose another name, or add --overwrite")
    if not plot.parent.is_dir():
        raise UsageError(f"there is no folder {plot.parent}", "make it, or choose another place")
    if registry.renderer() is None:
        raise UsageError("no plugin can draw plots", "install the built-in plugins")


def _is_page(plot: Path) -> bool:
    return plot.suffix.lower() not in _IMAGES


def _write_explorer(
    path: Path,
    title: str,
    recordings: Sequence[Recording],
    lines: Sequence[str],
    assignments: Sequence[str],
    registry: Registry,
    context: Context,
) -> None:
    from proofmass.data.recording import Dataset

    renderer: Any = registry.renderer()
    page = renderer.explorer(title, lines, Dataset(recordings), [*_given(assignments)], context)
    with _errors_of_writing(path):
        path.write_text(page, encoding="utf-8")


def _write_plot(
    path: Path,
    title: str,
    summaries: Sequence[RecordingSummary],
    lines: Sequence[str],
    registry: Registry,
) -> None:
    plots = [plot for summary in summaries for plot in summary.plots()][:12]
    renderer = registry.renderer()
    if not plots or renderer is None:
        warn(f"{title} has no numbers to plot")
        return
    with _errors_of_writing(path):
        if _is_page(path):
            path.write_text(renderer.page(title, lines, plots=plots), encoding="utf-8")
        else:
            renderer.image(plots, path)


@contextmanager
def _errors_of_writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}", "choose another place") from None


def _described(summaries: Sequence[RecordingSummary]) -> dict[str, Any]:
    """Give the JSON form. A format's column of comments is no channel, so stands apart."""
    channels = [
        {
            "name": channel.name,
            "unit": channel.unit,
            "rate": summary.recording.rate,
            **summary.statistics(channel.name),
            "position": channel.position,
            "recording": index,
            "sensor": channel.metadata.get("sensor"),
            **({"values": summary.values(channel.name)} if channel.text else {}),
        }
        for index, summary in enumerate(summaries)
        for channel in summary.recording.channels
        if not channel.metadata.get("comment")
    ]
    return {
        "format": summaries[0].recording.metadata["format"],
        "channels": channels,
        "recordings": [_about(summary) for summary in summaries],
    }


def _about(summary: RecordingSummary) -> dict[str, Any]:
    recording, timebase = summary.recording, summary.recording.timebase
    comments = (c.name for c in recording.channels if c.metadata.get("comment"))
    return {
        "name": recording.name,
        "rows": summary.rows,
        "rate": timebase.rate,
        "t0": timebase.t0,
        "start": timebase.start,
        "uneven": timebase.uneven or None,
        "gaps": summary.gaps,
        "sensors": summary.sensors,
        "comments": [text for name in comments for text in summary.values(name)],
        "metadata": recording.metadata,
    }


def _print(name: str, summaries: Sequence[RecordingSummary], plot: Path | None) -> None:
    metadata = summaries[0].recording.metadata
    dialect = [f"{key} {value}" for key, value in metadata.get("dialect", {}).items()]
    print(printable(f"{name}: {', '.join([metadata['format'], *dialect])}"))
    for summary in summaries:
        print(printable(summary.recording.name) if len(summaries) > 1 else "")
        print_table(_facts(summary), indent="  ")
        print()
        print_table(_channel_rows(summary), (0, 3, 4, 5, 6), "  ")
        if len(summaries) > 1:
            print()
    if plot and plot.exists():
        print(f"plot: {plot}")


def _facts(summary: RecordingSummary) -> list[tuple[str, str]]:
    recording, timebase = summary.recording, summary.recording.timebase
    columns = " and ".join(column["name"] for column in recording.metadata.get("time_columns", ()))
    rate = f"{timebase.rate:.7g} Hz" if timebase.rate else "unknown"
    facts = {
        "rows": f"{summary.rows:,}",
        "rate": rate + (f", from {columns}" if columns else ""),
        "first sample": f"{timebase.t0:.9g} s" if timebase.t0 else "",
        "start": timebase.start or "",
        "uneven": timebase.uneven,
        "longest gaps": ", ".join(
            f"{g['length']:.3g} s at {g['time']:.6g} s" for g in summary.gaps
        ),
        **{sensor: ", ".join(names) for sensor, names in summary.sensors.items()},
    }
    properties = list(recording.metadata.get("properties", {}).items())[:_MOST_PROPERTIES]
    rows = [*facts.items(), *((str(k)[:30], " ".join(str(v).split())[:100]) for k, v in properties)]
    return [row for row in rows if row[1]]


def _channel_rows(summary: RecordingSummary) -> list[list[str]]:
    rows = [["", "channel", "unit", "samples", "mean", "min", "max", ""]]
    for channel in summary.recording.channels:
        samples, *statistics = summary.statistics(channel.name).values()
        texts = ", ".join(summary.values(channel.name)) if channel.text else ""
        rows.append(
            [
                str(channel.position or ""),
                channel.name,
                "text" if channel.text else channel.unit or "?",
                f"{samples:,}",
                *("" if value is None else f"{value:.7g}" for value in statistics),
                f"{texts[:60]}..." if len(texts) > 60 else texts,
            ]
        )
    return rows
