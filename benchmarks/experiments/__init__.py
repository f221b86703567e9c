"""A simulated experiment for each recipe that takes recordings, at any size.

Each module has ``EXPERIMENTS``: by recipe, a function of an empty folder and a factor, 1 or 10. At
1 the experiment has about `USUAL_ROWS` rows in all. At 10 it lasts ten times as long.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from proofmass import Result

USUAL_ROWS = 300_000


@dataclass(frozen=True)
class Written:
    """The check of a result against the truth, and the settings that a user would have to give."""

    check: Callable[[Result], None]
    settings: Mapping[str, Any] = field(default_factory=dict)


Experiment = Callable[[Path, int], Written]
