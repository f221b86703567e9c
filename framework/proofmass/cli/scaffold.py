"""The ``new`` commands, which write something to edit."""

from pathlib import Path
from typing import Annotated

import typer

from proofmass.cli import arguments as arg
from proofmass.cli.console import open_registry
from proofmass.errors import UsageError

app = typer.Typer(
    help="Write a recipe or a plugin to edit.", no_args_is_help=True, rich_markup_mode=None
)


@app.command()
def recipe(
    name: Annotated[
        str, typer.Argument(help="A shipped recipe, or a name for the copy.", metavar="NAME")
    ],
    source: Annotated[
        str | None, typer.Option("--from", help="The shipped recipe to copy.", metavar="RECIPE")
    ] = None,
    plugins: arg.Plugins = None,
) -> None:
    """Write NAME.yaml, an editable copy of a shipped recipe."""
    target = Path(name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
    try:
        shipped = open_registry(plugins).lookup("recipes", source or target.stem)[1]
    except UsageError as error:
        error.hints += ("to give a copy that name, add --from RECIPE",) * (source is None)
        raise
    try:
        with target.open("xb") as stream:
            stream.write(shipped.path.read_bytes())
    except OSError as error:
        raise UsageError(
            f"cannot write {target}: {error.strerror}", "choose another name, with --from RECIPE"
        ) from error
    print(f"wrote {target}; run it with `proofmass run {target} DATA`")
