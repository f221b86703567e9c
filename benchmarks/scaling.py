"""Every recipe that takes recordings, at a usual size and at ten times that, with its report.

``python -m benchmarks.scaling RECIPE FOLDER FACTOR`` only writes an experiment, for a profiler.
"""

import importlib
import os
import pkgutil
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

import proofmass
from benchmarks import experiments
from benchmarks.experiments import Experiment, Written
from benchmarks.harness import Figure, python_process

RECIPES = Path(__file__).parents[1] / "recipes"
MOST_GROWTH = 12
SPARE_MEGABYTES = 300  # beside twice the samples


@dataclass(frozen=True)
class Cost:
    """Seconds, and megabytes at the peak and of the samples as 64-bit numbers."""

    seconds: float
    peak: float
    samples: float

    @property
    def allowed(self) -> float:
        return 2 * self.samples + SPARE_MEGABYTES


def known_experiments() -> dict[str, Experiment]:
    found = {}
    for module in pkgutil.iter_modules(experiments.__path__):
        found |= importlib.import_module(f"{experiments.__name__}.{module.name}").EXPERIMENTS
    return found


def recipes_that_read() -> list[str]:
    return sorted(p.stem for p in RECIPES.glob("*.yaml") if "use: read" in p.read_text("utf-8"))


def write(recipe: str, folder: Path, factor: int) -> Written:
    """Write the files into ``folder / "data"``, with their settings beside them."""
    (folder / "data").mkdir(parents=True)
    written = known_experiments()[recipe](folder / "data", factor)
    settings = {"simulated": True, "recipes": {recipe: dict(written.settings)}}
    plain = yaml.safe_dump(_plain(settings))
    (folder / "data" / "proofmass.yaml").write_text(plain, encoding="utf-8")
    return written


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return str(value) if isinstance(value, Path) else np.asarray(value, object).tolist()


def megabytes_of_samples(folder: Path) -> float:
    values = 0
    for path in folder.rglob("*"):
        if path.suffix in (".csv", ".tdms", ".lvm"):
            found = proofmass.read(path)
            for one in [found] if isinstance(found, proofmass.Recording) else found:
                values += one.samples * (len(one.channels) + one.timebase.stamped)
    return 8 * values / 1e6


def cost(recipe: str, folder: Path, factor: int) -> Cost:
    written, data, out = write(recipe, folder, factor), folder / "data", folder / "out"
    command = ("-m", "proofmass", "run", recipe, data, "--out", out, "--overwrite")
    if factor == 1:
        python_process(*command)  # it may compile
    seconds, peak = python_process(*command)
    written.check(proofmass.load(out))
    samples = megabytes_of_samples(data)
    shutil.rmtree(folder)
    return Cost(seconds, peak, samples)


def measure(scratch: Path) -> Iterator[Figure]:
    for recipe in os.environ.get("PROOFMASS_RECIPES", "").split() or recipes_that_read():
        usual, large = cost(recipe, scratch / "1", 1), cost(recipe, scratch / "10", 10)
        growth, detail = large.seconds / usual.seconds, f"{large.seconds:.3g} s against "
        detail += f"{usual.seconds:.3g} s"
        yield Figure(
            f"`{recipe}`, time at ten times the size", growth, MOST_GROWTH, "×", True, detail
        )
        worst = max(usual, large, key=lambda one: one.peak / one.allowed)
        detail = f"{usual.peak:.0f} MB for {usual.samples:.0f} MB of samples, "
        detail += f"{large.peak:.0f} MB for {large.samples:.0f} MB"
        what = f"`{recipe}`, peak memory over what is allowed"
        yield Figure(what, worst.peak / worst.allowed, 1, "×", True, detail)


if __name__ == "__main__":
    write(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
