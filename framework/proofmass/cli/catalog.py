"""The commands that list what is installed."""

import json
from typing import Annotated, Any

import typer

from proofmass.cli import arguments as arg
from proofmass.cli.console import open_registry, print_table, warn

Name = Annotated[str | None, typer.Argument(help="Describe this one.", metavar="[NAME]")]


def recipes(name: Name = None, plugins: arg.Plugins = None) -> None:
    """List the shipped recipes, or show one's parameters."""
    from proofmass.recipe.document import read_document
    from proofmass.recipe.source import find_recipe

    registry = open_registry(plugins)
    if name is None:
        shipped = [(n, read_document(item.path)) for n, _, item in registry.all("recipes")]
        print_table([[n, _first_sentence(text.get("description"))] for n, text in shipped])
        return
    from proofmass.recipe.check import check_recipe

    name, path = find_recipe(name, registry)
    document = read_document(path)
    recipe = check_recipe(document, name, registry, complete=False)
    print(f"{name}: {recipe.description}\n\nparameters, for --set NAME=VALUE:")
    entries = {
        key: entry if isinstance(entry, dict) else {"default": entry}
        for key, entry in (document.get("parameters") or {}).items()
    }
    rows = [
        [k, _flow(e.get("default")), " ".join(str(e.get("help") or "").split())]
        for k, e in entries.items()
    ]
    print_table(rows, indent="  ")
    shared = {
        key: [key, _flow(option.default), option.help]
        for call in recipe.calls
        for key, option in call.step.options.items()
        if option.shared and key not in entries
    }
    if shared:
        print("\nand, as in other recipes:")
        print_table(list(shared.values()), indent="  ")
    print("\nsteps, whose options `proofmass steps NAME` lists, for --set ID.OPTION=VALUE:")
    print_table([[c.id, c.step.name, c.step.summary] for c in recipe.calls], indent="  ")


def steps(name: Name = None, plugins: arg.Plugins = None) -> None:
    """List the steps, or show one's options."""
    from proofmass.plugin.options import describe
    from proofmass.plugin.step import REQUIRED
    from proofmass.recipe.schema import loadable_steps

    registry = open_registry(plugins)
    if name is None:
        loaded, failures = loadable_steps(registry)
        print_table([[step.name, step.plugin, step.summary] for step in loaded])
        for failure in failures:
            warn(f"{failure.message}: {failure.hints[0]}")
        return
    step = registry.step(name)
    takes = [
        f"{key} ({_kinds(i.kinds)}{'' if i.required else ', optional'})"
        for key, i in step.inputs.items()
    ]
    print(f"{step.plugin}:{step.name}, version {step.version}\n\n{step.doc}\n")
    print(f"takes: {', '.join(takes) or 'nothing'}\ngives: {_kinds(step.gives) or 'nothing'}")
    for key, option in step.options.items():
        default = "required" if option.default is REQUIRED else f"default {_flow(option.default)}"
        print(f"\n{key}: {describe(option.annotation)}; {default}\n    {option.help}")


def plugins(plugins: arg.Plugins = None) -> None:
    """List the plugins, and what each adds."""
    rows = [
        [
            plugin.name,
            " ".join(text[:12] if key == "sha256" else text for key, text in plugin.origin.items()),
            ", ".join(
                f"{len(items)} {kind[: -1 if len(items) == 1 else None]}"
                for kind, items in plugin.offers.items()
                if items
            ),
        ]
        for plugin in open_registry(plugins).plugins.values()
    ]
    print_table(rows or [["no plugins are installed"]])


def schema(plugins: arg.Plugins = None) -> None:
    """Print the JSON Schema of a recipe, for an editor."""
    from proofmass.recipe.schema import recipe_schema

    print(json.dumps(recipe_schema(open_registry(plugins)), indent=1))


def _first_sentence(text: Any) -> str:
    return " ".join(str(text or "").split()).partition(". ")[0].rstrip(".")


def _kinds(kinds: tuple[type, ...]) -> str:
    return " or ".join(kind.__name__ for kind in kinds)


def _flow(value: Any) -> str:
    """Write a value as a recipe would."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_flow, value))}]"
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)
