"""An MkDocs hook that writes the reference pages from the code."""

import html
import json
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from warning_codes import find_warnings

from proofmass.data.result import plain
from proofmass.plugin.options import describe
from proofmass.plugin.registry import Registry
from proofmass.plugin.step import REQUIRED
from proofmass.recipe.document import read_document
from proofmass.recipe.schema import loadable_steps

ROOT = Path(__file__).parents[1]
PACKAGES = ROOT / "framework" / "proofmass", ROOT / "plugins" / "proofmass_plugins"
PUBLIC_MODULES = [
    "proofmass",
    "proofmass.fitting",
    "proofmass.units",
    "proofmass.testing",
    "proofmass_plugins.toolkit",
]


def on_page_markdown(markdown: str, **page: Any) -> str:
    """Replace a page's mark, and the note below it for readers of the unbuilt page."""
    writers = {"steps": _steps, "recipes": _recipes, "api": _api, "warnings": _warnings}
    for name, lines in writers.items():
        head, mark, _ = markdown.partition(f"<!-- {name} -->")
        if mark:
            return head + "\n".join(lines())
    return markdown


def _row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "&#124;") for cell in cells) + " |"


def _kinds(kinds: tuple[type, ...]) -> str:
    return " or ".join(kind.__name__ for kind in kinds)


def _steps() -> Iterator[str]:
    registry = Registry()
    steps, failures = loadable_steps(registry)
    if failures:
        raise failures[0]
    for plugin in registry.plugins:
        yield f"\n## {plugin}"
        for step in (step for step in steps if step.plugin == plugin):
            takes = ", ".join(
                f"`{key}` ({_kinds(wanted.kinds)})" for key, wanted in step.inputs.items()
            )
            yield f"\n### {step.name}\n\n{step.doc}\n"
            gives = _kinds(step.gives) or "nothing"
            yield f"Version {step.version}. Takes {takes or 'nothing'}; gives {gives}.\n"
            if step.options:
                yield from (_row("option", "type", "default", "meaning"), _row(*["---"] * 4))
            for key, option in step.options.items():
                required = option.default is REQUIRED
                default = "required" if required else f"`{json.dumps(plain(option.default))}`"
                yield _row(f"`{key}`", describe(option.annotation), default, option.help)


def _recipes() -> Iterator[str]:
    for name, _, shipped in Registry().all("recipes"):
        recipe = read_document(shipped.path)
        yield f"\n## {name}\n\n{recipe['description']}\n"
        yield (
            "Steps: "
            + ", ".join(f"`{s['id']}` ([{s['use']}](steps.md#{s['use']}))" for s in recipe["steps"])
            + ".\n"
        )
        yield from (_row("parameter", "default", "meaning"), _row(*["---"] * 3))
        for key, entry in recipe["parameters"].items():
            default = "" if entry["default"] is None else f"`{entry['default']}`"
            yield _row(f"`{key}`", default, html.escape(entry["help"], quote=False))


def _api() -> Iterator[str]:
    """Give the directives from which mkdocstrings writes each name's entry."""
    for module in PUBLIC_MODULES:
        yield f"\n## {module}\n"
        names = import_module(module)
        for name in names.__all__:
            yield f"::: {module}.{name}"
            # A constant has no docstring. Nor has a field, but its class's signature shows it.
            if not isinstance(getattr(names, name), type):
                yield "    options: {show_if_no_docstring: true}"
            yield ""


def _warnings() -> Iterator[str]:
    yield from (_row("code", "raised in", "message"), _row(*["---"] * 3))
    previous = None
    for code, path, message in find_warnings(*PACKAGES):
        package = next(package for package in PACKAGES if path.is_relative_to(package))
        place = path.relative_to(package).as_posix().replace("/", "/<wbr>")
        anchor = f'<span id="{code}"></span>' if code != previous else ""
        text = re.sub(r"[*_\[\]\\]", r"\\\g<0>", html.escape(message, quote=False))
        text = re.sub(r"`(.*?)`", lambda found: found[0].replace("\\", ""), text)
        yield _row(f"{anchor}`{code}`", place, text)
        previous = code
