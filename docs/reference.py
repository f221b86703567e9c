"""An MkDocs hook that writes the step and recipe reference from the code."""

import html
import json
from collections.abc import Iterator
from typing import Any

from proofmass.data.result import plain
from proofmass.plugin.options import describe
from proofmass.plugin.registry import Registry
from proofmass.plugin.step import REQUIRED
from proofmass.recipe.document import read_document
from proofmass.recipe.schema import loadable_steps


def on_page_markdown(markdown: str, **page: Any) -> str:
    for mark, lines in (("<!-- steps -->", _steps), ("<!-- recipes -->", _recipes)):
        if mark in markdown:
            markdown = markdown.replace(mark, "\n".join(lines(Registry())))
    return markdown


def _row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "&#124;") for cell in cells) + " |"


def _kinds(kinds: tuple[type, ...]) -> str:
    return " or ".join(kind.__name__ for kind in kinds)


def _steps(registry: Registry) -> Iterator[str]:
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


def _recipes(registry: Registry) -> Iterator[str]:
    for name, _, shipped in registry.all("recipes"):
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
