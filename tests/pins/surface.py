"""What programs, recipes and plugins may rely on, as one fact to a line."""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import typer

from proofmass.cli import app
from proofmass.data.result import RunWarning
from proofmass.plugin.hooks import Hooks
from proofmass.plugin.options import json_schema
from proofmass.plugin.registry import Registry
from proofmass.plugin.step import REQUIRED
from proofmass.recipe.check import RUN_SETTINGS, check_recipe
from proofmass.recipe.document import read_document
from proofmass.results.comparison import Comparison, Shift
from proofmass.runner.batch.rows import Row

FILE = Path(__file__).with_name("surface.txt")
PUBLIC_MODULES = [
    "proofmass",
    "proofmass.fitting",
    "proofmass.testing",
    "proofmass.units",
    "proofmass_plugins.toolkit",
]
# Public through what `load`, `batch` and `diff` give, though not by name.
PUBLIC_TYPES = [RunWarning, Row, Comparison, Shift]
OPERATORS = ("__getitem__", "__len__", "__contains__", "__iter__", "__call__")


def current():
    registry = Registry()
    facts = [*plugins(registry), *steps(registry), *recipes(registry), *commands(), *names()]
    return {fact.strip() for fact in facts}


def released():
    return set(FILE.read_text("utf-8").splitlines())


def plugins(registry):
    yield from (f"plugin {name}" for name in registry.plugins)
    yield from (f"hook {name}" for name in vars(Hooks) if name.startswith("proofmass_"))
    for kind in ("formats", "models"):
        yield from (f"{kind[:-1]} {plugin}:{name}" for name, plugin, _ in registry.all(kind))


def steps(registry):
    for name, plugin, _ in registry.all("steps"):
        step, label = registry.step(f"{plugin}:{name}"), f"step {plugin}:{name}"
        for at, (key, given) in enumerate(step.inputs.items()):
            yield from (f"{label} input {at} {key} takes {kind.__name__}" for kind in given.kinds)
        yield from (f"{label} gives {kind.__name__}" for kind in step.gives)
        needed = [key for key, given in step.inputs.items() if given.required]
        for key, option in step.options.items():
            if option.default is REQUIRED:
                needed.append(key)
            else:
                yield f"{label} {key} = {option.default!r}"
            yield f"{label} {key} takes " + " | ".join(forms(json_schema(option.annotation)))
        yield f"{label} requires " + " | ".join(sorted(needed))


def forms(schema):
    """List the kinds of value that a JSON Schema admits."""
    if "anyOf" in schema:
        return [form for option in schema["anyOf"] for form in forms(option)]
    if "enum" in schema or "const" in schema:
        return [repr(choice) for choice in schema.get("enum") or [schema["const"]]]
    for key, word in (("items", "list"), ("additionalProperties", "mapping")):
        if isinstance(schema.get(key), dict):
            return [f"{word} of {form}" for form in forms(schema[key])]
    return [schema.get("type", "any")]


def recipes(registry):
    yield from (f"setting {name}" for name in RUN_SETTINGS)
    for name, _, shipped in registry.all("recipes"):
        document = read_document(shipped.path)
        for key, entry in document["parameters"].items():
            yield f"recipe {name} {key} = {json.dumps(entry['default'])}"
        # `--set ID.OPTION`, `--skip ID` and `summary.json` all go by a step's id.
        for call in check_recipe(document, name, registry, complete=False).calls:
            yield f"recipe {name} step {call.id} uses {call.step.name}"


def commands(command=None, label="command proofmass"):
    command = command or typer.main.get_command(app)
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for parameter in command.params:
        spellings = [arguments.index(parameter)] if parameter in arguments else parameter.opts
        repeats = "..." if parameter.multiple or parameter.nargs == -1 else ""
        yield from (f"{label} {word}{repeats} = {parameter.default!r}" for word in spellings)
    yield f"{label} requires " + " | ".join(p.name for p in command.params if p.required)
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{label} {name}")


def names():
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            yield from described(f"name {module.__name__}.{name}", getattr(module, name))
    for kind in PUBLIC_TYPES:
        yield from members(f"type {kind.__name__}", kind)


def described(label, value):
    value = getattr(value, "py_func", value)
    yield f"{label} = {value!r}" if isinstance(value, int | float | str) else label
    if inspect.isclass(value):
        yield from members(label, value)
        # Only the runner makes a context.
        if inspect.isfunction(value.__init__) and value.__name__ != "Context":
            yield from signature(label, value)
    elif inspect.isroutine(value) and callable(value):
        yield from signature(label, value)


def members(label, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("proofmass")]
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    yield from (f"{label} is a {base.__name__}" for base in own[1:])
    for name in {*fields, *getattr(kind, "_fields", ()), *(n for b in own for n in vars(b))}:
        if name in fields:
            yield f"{label}.{name}"
        elif not name.startswith("_") or name in OPERATORS:
            yield from described(f"{label}.{name}", getattr(kind, name))


def signature(label, function):
    needed = []
    for at, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        place = "keyword" if argument.kind is argument.KEYWORD_ONLY else at
        starred = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        if starred:
            yield f"{label}({argument.kind.description})"
        elif argument.default is argument.empty:
            needed.append(name)
            yield f"{label}({place}: {name})"
        else:
            default = argument.default
            shown = default.as_posix() if isinstance(default, Path) else default
            yield f"{label}({place}: {name}) = {getattr(shown, '__name__', None) or repr(shown)}"
    yield f"{label} requires " + " | ".join(needed)


def lost(then, now):
    """List the facts of ``then`` that no longer hold.

    A value may take further forms, and what was required may gain a default.
    """
    lists = {split(line)[0]: split(line)[1] for line in now if split(line)}
    faults = []
    for line in sorted(then - now):
        if (listed := split(line)) and listed[0] in lists:
            was, is_now = listed[1], lists[listed[0]]
            if (is_now <= was) if listed[0].endswith(" requires") else (was <= is_now):
                continue
        faults.append(line)
    return faults


def split(line):
    for verb in (" requires", " takes"):
        head, found, items = line.partition(verb)
        if found and " input " not in head:
            return head + verb, set(filter(None, items.strip().split(" | ")))
    return None


def write(lines):
    FILE.write_text("\n".join(sorted(lines)) + "\n", "utf-8", newline="\n")
