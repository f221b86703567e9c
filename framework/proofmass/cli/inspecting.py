"""The ``inspect`` command."""

import json
from pathlib import Path
from typing import Annotated

import typer

from proofmass.cli import arguments as arg
from proofmass.cli.console import open_registry, print_table, warn


def inspect(
    file: Annotated[Path, typer.Argument(help="A data file.", metavar="FILE")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    plugins: arg.Plugins = None,
) -> None:
    """Show how a file is understood."""
    import numpy as np

    from proofmass.runner.inputs import find_data
    from proofmass.runner.state import lone_context

    context = lone_context(open_registry(plugins), find_data([file])[0])
    recordings = context.read(context.data[0])
    channels = []
    for recording in recordings:
        for channel in recording.channels:
            values = np.zeros(0) if channel.text else recording[channel.name]
            finite = values[np.isfinite(values)]
            figures = {
                k: float(getattr(finite, k)()) if len(finite) else None
                for k in ("mean", "min", "max")
            }
            channels.append(
                {
                    "name": channel.name,
                    "unit": channel.unit,
                    "rate": recording.rate,
                    "samples": recording.samples,
                    **figures,
                }
            )
    if as_json:
        print(json.dumps({"format": recordings[0].metadata["format"], "channels": channels}))
    else:
        print_table([list(channels[0]), *(list(channel.values()) for channel in channels)])
    for warning in context.result().warnings:
        warn(warning.message)
