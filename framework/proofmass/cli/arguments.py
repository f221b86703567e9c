"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Recipe = Annotated[
    str, typer.Argument(help="A recipe's path, or a shipped name.", metavar="RECIPE")
]
Data = Annotated[
    list[str] | None,
    typer.Argument(help="Files, folders or patterns, which form one dataset.", metavar="DATA..."),
]
Out = Annotated[
    Path | None, typer.Option(help="The output folder. By default a new one here.", metavar="DIR")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        help="Set a recipe parameter, or any step's option as ID.OPTION=VALUE.",
        metavar="NAME=VALUE",
    ),
]
Skip = Annotated[list[str] | None, typer.Option(help="Leave a step out.", metavar="ID")]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", help="Load a one-file plugin.", metavar="FILE.py"),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
Strict = Annotated[
    bool, typer.Option("--strict", help="Exit 3 if a limit fails, or else 4 if one is undecided.")
]
Debug = Annotated[bool, typer.Option("--debug", help="Show a traceback with an error.")]
