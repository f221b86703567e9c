"""Writing a shipped recipe's simulated data."""

from pathlib import Path

import numpy as np
import yaml

from proofmass.data.result import plain
from proofmass.errors import UsageError
from proofmass.lazy import resolve
from proofmass.plugin.hooks import Demo
from proofmass.plugin.registry import Registry
from proofmass.recipe.source import FOLDER_SETTINGS
from proofmass.runner.output import staged


def simulate_demo(recipe: str, folder: Path, registry: Registry, seed: int = 0) -> Demo:
    """Write the raw files, and a ``proofmass.yaml`` with their settings, into a new folder."""
    shipped = registry.lookup("recipes", recipe)[1]
    if shipped.demo is None:
        raise UsageError(f"the recipe {recipe} has no demo", "run it on your own files")
    with staged(folder) as new:
        demo = resolve(shipped.demo)(new, np.random.default_rng(seed))
        settings = {"simulated": True, "recipes": {shipped.name: plain(demo.settings)}}
        text = yaml.safe_dump(settings, sort_keys=False, default_flow_style=None)
        (new / FOLDER_SETTINGS).write_text(text, encoding="utf-8")
    return demo
