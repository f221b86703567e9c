"""What differs between the provenance of two runs, in words."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from proofmass.results.provenance import Provenance

_VERSIONED = {"steps": "step", "formats": "format", "models": "sensor model"}


def all_changes(old: Provenance, new: Provenance) -> list[str]:
    """List the changes in inputs, recipe and software."""
    return [
        *file_changes(*({f["path"]: f["sha256"] for f in p["inputs"]} for p in (old, new))),
        *recipe_changes(old, new),
        *version_changes(old, new),
        *_software_changes(old, new),
    ]


def file_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """Compare files, given each one's hash by name."""
    for name in {**old, **new}:
        if name not in new:
            yield f"input {name} is gone"
        elif name not in old:
            yield f"input {name} is new"
        elif old[name] != new[name]:
            yield f"input {name} has other content"
    if old == new and list(old) != list(new):
        yield "the inputs are in another order"


def recipe_changes(old: Provenance, new: Provenance) -> Iterator[str]:
    """Compare the resolved recipes, the seeds and what is stated about the datasets."""
    yield from _changed("recipe: ", *({"seed": p["seed"], **p["about"]} for p in (old, new)))
    if old["recipe"] == new["recipe"]:
        return
    before, after = ({entry["id"]: entry for entry in p["recipe"]["steps"]} for p in (old, new))
    for name in {**before, **after}:
        if name not in before or name not in after:
            yield f"recipe: the step '{name}' is {'new' if name in after else 'gone'}"
            continue
        wired = ({key: steps[name][key] for key in ("use", "from")} for steps in (before, after))
        yield from _changed(f"recipe: {name} ", *wired)
        yield from _changed(f"recipe: {name}.", before[name]["with"], after[name]["with"])
    if before.keys() == after.keys() and list(before) != list(after):
        yield "recipe: the steps are in another order"
    if old["recipe"]["description"] != new["recipe"]["description"]:
        yield "recipe: the description changed"


def version_changes(old: Provenance, new: Provenance) -> Iterator[str]:
    """Compare the versions of steps, formats and models, and the source of one-file plugins."""
    for kind, word in _VERSIONED.items():
        for name, version in old[kind].items():
            if new[kind].get(name, version) != version:
                yield f"{word} {name}: version was {version}, is {new[kind][name]}"
    for name, origin in old["plugins"].items():
        if origin.get("sha256") != new["plugins"].get(name, origin).get("sha256"):
            yield f"plugin {name}: its source changed"


def _software_changes(old: Provenance, new: Provenance) -> Iterator[str]:
    for kind in ("formats", "models"):
        if old[kind].keys() != new[kind].keys():
            yield from _changed("", *({kind: sorted(p[kind])} for p in (old, new)))
    shared = [name for name in old["plugins"] if name in new["plugins"]]
    packages = (
        {
            origin["distribution"]: origin["version"]
            for name in shared
            if (origin := p["plugins"][name]).get("distribution", "proofmass") != "proofmass"
        }
        for p in (old, new)
    )
    yield from _changed("package ", *packages)
    yield from _changed("library ", old["libraries"], new["libraries"])
    keys = ("proofmass", "python", "platform")
    yield from _changed("", *({key: p[key] for key in keys} for p in (old, new)))
    # What a plugin requires may change a number too.
    told = {name.lower() for name in ("proofmass", *old["libraries"])}
    told |= {origin.get("distribution", "").lower() for origin in old["plugins"].values()}
    was, now = (dict(pin.split("==", 1) for pin in p["requirements"]) for p in (old, new))
    for name, version in was.items():
        if name not in told and now.get(name, version) != version:
            yield f"library {name} was {version}, is {now[name]}"


def _changed(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in {**old, **new}:
        if key not in old or key not in new or old[key] != new[key]:
            yield f"{prefix}{key} was {_shown(old, key)}, is {_shown(new, key)}"


def _shown(values: Mapping[str, Any], key: str) -> str:
    if key not in values:
        return "absent"
    value = values[key]
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."


def briefly(changes: list[str], most: int = 3) -> str:
    """Put changes on one line."""
    rest = f"; and {len(changes) - most} more" if len(changes) > most else ""
    return "; ".join(changes[:most]) + rest
