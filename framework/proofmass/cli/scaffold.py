"""The ``new`` commands, which write something to edit."""

import importlib.util
import keyword
import re
from pathlib import Path
from typing import Annotated

import typer

from proofmass.cli import arguments as arg
from proofmass.cli.console import open_registry
from proofmass.errors import UsageError

_PACKAGE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*")
_PLUGIN_FILES = {
    "pyproject": "pyproject.toml",
    "readme": "README.md",
    "hooks": "src/@module@/__init__.py",
    "reader": "src/@module@/reader.py",
    "steps": "src/@module@/steps.py",
    "demo": "src/@module@/demo.py",
    "recipe": "src/@module@/@name@.yaml",
    "tests": "tests/test_@module@.py",
}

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
        if source is None:
            error.hints += ("to give a copy that name, add --from RECIPE",)
        raise
    try:
        with target.open("xb") as stream:
            stream.write(shipped.path.read_bytes())
    except OSError as error:
        raise UsageError(
            f"cannot write {target}: {error.strerror}", "choose another name, with --from RECIPE"
        ) from error
    print(f"wrote {target}; run it with `proofmass run {target} DATA`")


@app.command()
def plugin(
    name: Annotated[str, typer.Argument(help="The package's name.", metavar="NAME")],
) -> None:
    """Write the folder NAME: a package with a step, a reader, a recipe and their tests."""
    folder = Path(name)
    name, module = folder.name, folder.name.lower().replace("-", "_")
    _check_name(name, module)
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise UsageError(f"{folder} already exists", "choose another name, or another folder")

    def filled(text: str) -> str:
        return text.replace("@name@", name).replace("@module@", module)

    try:
        for template, target in _PLUGIN_FILES.items():
            text = (Path(__file__).with_name("templates") / f"{template}.txt").read_text("utf-8")
            path = folder / filled(target)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(filled(text), encoding="utf-8")
    except OSError as error:
        raise UsageError(
            f"cannot write {folder}: {error.strerror}", "choose another folder"
        ) from error
    print(f"wrote {folder}. To try it:\n  cd {folder}")
    print(f'  pip install -e ".[test]"\n  pytest\n  proofmass demo {name}')


def _check_name(name: str, module: str) -> None:
    if not _PACKAGE_NAME.fullmatch(name) or keyword.iskeyword(module):
        raise UsageError(
            f"'{name}' cannot name a Python package",
            "start with a letter, then use letters, digits and single - or _, as in acme-logger",
        )
    registry = open_registry(None)
    taken = {n for kind in ("recipes", "formats") for n, _, _ in registry.all(kind)}
    spec = importlib.util.find_spec(module)
    # A spec without an origin is a mere folder, such as the empty one that we may be filling.
    if (spec and spec.origin) or module in registry.plugins or name in taken:
        raise UsageError(
            f"'{name}' is already the name of a module, plugin, recipe or format",
            f"choose another, such as my-{name}",
        )
