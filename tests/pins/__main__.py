"""Store the pins again: ``python -m tests.pins demos [RECIPE]...`` or ``... surface``."""

import argparse
import sys
import tempfile
from pathlib import Path

from proofmass.plugin.registry import Registry
from tests.pins import demo_numbers, surface


def pin_demo(recipe, new_data):
    """Store a demo's numbers, unless some moved with no reason. Give the names of those."""
    with tempfile.TemporaryDirectory() as folder:
        found = demo_numbers.observe(recipe, Path(folder))
    if (demo_numbers.FOLDER / f"{recipe}.json").exists():
        pinned = demo_numbers.read(recipe)
        if demo_numbers.is_current(pinned, found):
            return []
        excused = new_data and pinned["inputs"] != found["inputs"]
        if not excused and (faults := demo_numbers.unexplained(pinned, found)):
            return [f"{recipe}: {name} moved, but no version rose" for name in faults]
    demo_numbers.write(recipe, found)
    print(f"pinned {recipe}")
    return []


def pin_surface():
    """Store today's surface, unless it lacks some of the stored one. Give what it lacks."""
    now = surface.current()
    faults = surface.lost(surface.released(), now)
    if not faults:
        surface.write(now)
    return [f"lost: {line}" for line in faults]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.pins", description=__doc__)
    parser.add_argument("what", choices=["demos", "surface"])
    parser.add_argument("recipes", nargs="*", help="by default, all")
    parser.add_argument("--new-data", action="store_true", help="a demo's simulator has changed")
    given = parser.parse_args()
    recipes = given.recipes or [name for name, _, _ in Registry().all("recipes")]
    if given.what == "surface":
        faults = pin_surface()
    else:
        faults = [fault for recipe in recipes for fault in pin_demo(recipe, given.new_data)]
    sys.exit("\n".join(faults) or 0)
