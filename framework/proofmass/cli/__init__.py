"""The command line. Commands import what they need when they run, so that ``--help`` is quick."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

import typer

from proofmass.cli import batch, catalog, inspecting, reprocessing, running, scaffold, suggesting
from proofmass.cli.arguments import Debug
from proofmass.cli.quoting import rejoined
from proofmass.compile_notice import print_when_compiling
from proofmass.errors import ProofmassError
from proofmass.interrupts import sigterm_as_ctrl_c
from proofmass.runner.threads import ONE_THREAD
from proofmass.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    help="Reduce the raw data of inertial-sensor test rigs. Start with `proofmass demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    running.demo,
    suggesting.suggest,
    running.run,
    batch.batch,
    inspecting.inspect,
    running.check,
    reprocessing.replay,
    reprocessing.diff,
    catalog.recipes,
    catalog.steps,
    catalog.plugins,
    catalog.schema,
):
    app.command()(command)
app.add_typer(scaffold.app, name="new")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"proofmass {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, help="Print the version."
    ),
    debug: Debug = False,
) -> None:
    pass


def _collect_rarely() -> None:
    """Spare a new process a tenth of a short run: imports make many objects, and little garbage."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with 0 (done), 1 (the data or a fit failed) or 2 (a wrong call)."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if "numpy" not in sys.modules:
        os.environ.update(ONE_THREAD)
        _collect_rarely()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    print_when_compiling()
    try:
        # --debug may stand anywhere.
        rest = [word for word in rejoined(words) if word != "--debug"]
        with sigterm_as_ctrl_c():
            app(rest, prog_name="proofmass", obj={"debug": "--debug" in words})
    except Exception as error:
        if "--debug" in words:
            raise
        known = isinstance(error, ProofmassError)
        text = error if known else f"{type(error).__name__}: {error}\n  --debug shows where"
        print(f"error: {text}", file=sys.stderr)
        sys.exit(getattr(error, "exit_status", 1))
