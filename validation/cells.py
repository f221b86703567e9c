"""Judging one cell of the table: one row against one flaw."""

import re
import tempfile
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from proofmass import DataError, Estimate
from proofmass.plugin.registry import Registry
from proofmass.recipe.source import given_settings
from proofmass.runner.api import perform
from proofmass.runner.job import prepare
from proofmass_plugins.toolkit import FlawedLab
from validation.experiment import Row

Kind = Literal["true", "told", "unseen", "fails"]
COLUMNS: dict[str, tuple[str, ...]] = {"clean": ()}
for _flaw in FlawedLab.FLAWS:
    COLUMNS[_flaw] = (_flaw,)
    if _flaw == "stall":
        COLUMNS["timing"] = ("jitter", "drops", "stall")

# A warning or an error names a flaw if it has these words.
_DRIFT, _GAPS = r"drift|wander|warm", r"\bgaps?\b|lost|missing|dropped|stall"
_NAMES = {
    "flicker": f"{_DRIFT}|flicker|bias instability",
    "bias_walk": f"{_DRIFT}|random walk",
    "warm_up": _DRIFT,
    "temperature": f"{_DRIFT}|temperature",
    "rounding": r"rounding|converter|LSB|quantis",
    "low_pass": r"low-pass|bandwidth",
    "hum": r"\bhum\b|mains|\btone",
    "spikes": r"spike",
    "jitter": r"jitter",
    "drops": _GAPS,
    "stall": _GAPS,
    "skew": r"skew|clock",
    "nonlinearity": r"nonlinear",
    "ringing": r"\bring(s|ing)\b|resonan",
    "handling": r"handl|picked up|\bmove[sd]\b",
}
LEAST_COVERAGE, MOST_WIDTH, MOST_FALSE_ALARMS = 0.9, 3.0, 0.05
# After so many labs, a cell is settled unless a coverage lies between these. The last stage judges.
_STAGES = ((30, 0.7, 0.93), (60, 0.8, 0.93), (120, 0.85, 0.92), (240, 0.9, 0.9))
_registry = cache(Registry)


@dataclass(frozen=True)
class Run:
    """One lab's outcome. ``claims`` holds value, low, high and truth as rows; none if refused."""

    claims: Mapping[str, np.ndarray]
    warnings: Mapping[str, str]
    verdicts: str


@dataclass(frozen=True)
class Score:
    """How one quantity fared over the labs.

    Attributes
    ----------
    coverage
        The share of intervals that hold the truth. One that is withheld does not.
    told_coverage
        The same, but one that is withheld in a run that names the flaw counts as sound.
    width, untold_width
        The median half-width over 1.96 times the rms error: in all runs, and with those that name
        the flaw taken as no wider than they need be.
    """

    coverage: float
    told_coverage: float
    width: float
    untold_width: float


@dataclass(frozen=True)
class Cell:
    """A cell's kind, and the figures behind it. ``warnings`` counts the labs that gave each."""

    kind: Kind
    labs: int
    scores: Mapping[str, Score]
    warned: float
    warnings: Mapping[str, int]

    @property
    def coverage(self) -> float:
        """That of the worst quantity."""
        return min((score.coverage for score in self.scores.values()), default=0.0)

    def describe(self) -> str:
        """Give the figures in a line."""
        scores = [f"{n} {s.coverage:.0%} ×{s.width:.1f}" for n, s in self.scores.items()]
        warnings = [f"{code} {count}" for code, count in self.warnings.items()]
        return f"{self.kind} in {self.labs} labs: {', '.join(scores)}; {', '.join(warnings)}"


def run_lab(row: Row, column: str, lab: int, seed: int = 0, **settings: Any) -> Run:
    """Simulate one lab's files, and run the recipe on them, without its report."""
    rng = np.random.default_rng([seed, zlib.crc32(f"{row.name} {column}".encode()), lab])
    with tempfile.TemporaryDirectory() as scratch:
        trial = row.experiment(Path(scratch), rng, COLUMNS[column])
        given = given_settings({**trial.settings, **settings})
        try:
            result = perform(prepare(row.recipe, [scratch], given, ["report"], _registry()), None)
        except DataError as error:
            return Run({}, {"refused": str(error)}, "")
    claims = {}
    for name, claim in trial.claims(result).items():
        rows = np.array(np.broadcast_arrays(claim.value, claim.low, claim.high, claim.truth), float)
        if not np.isnan(rows[3]).all():
            claims[name] = rows.reshape(4, -1)
    warnings: dict[str, str] = {}
    for warning in result.warnings:
        warnings[warning.code] = f"{warnings.get(warning.code, '')} {warning.message}".strip()
    estimates = [value for value in result.results.values() if isinstance(value, Estimate)]
    return Run(claims, warnings, " ".join(estimate.verdict for estimate in estimates))


def judge(row: Row, column: str, seed: int = 0, most_labs: int = 240, **settings: Any) -> Cell:
    """Run labs until the cell's kind is clear."""
    runs: list[Run] = []
    for labs, low, high in _STAGES:
        labs = min(labs, most_labs)
        runs += [run_lab(row, column, lab, seed, **settings) for lab in range(len(runs), labs)]
        margin = high - LEAST_COVERAGE
        sure = score(row, column, runs, high, MOST_WIDTH * (1 - 3 * margin))
        hopeless = score(row, column, runs, low, MOST_WIDTH * (1 + 15 * margin), 5 * margin)
        if sure.kind == hopeless.kind or sure.kind in ("true", "told") or labs == most_labs:
            break
    return score(row, column, runs)


def score(
    row: Row,
    column: str,
    runs: Sequence[Run],
    least_coverage: float = LEAST_COVERAGE,
    most_width: float = MOST_WIDTH,
    more_alarms: float = 0.0,
) -> Cell:
    """Give a cell's kind from its labs."""
    words = re.compile("|".join(_NAMES[flaw] for flaw in COLUMNS[column]) or "(?!)", re.I)
    named = np.array([any(map(words.search, run.warnings.values())) for run in runs])
    names = dict.fromkeys(name for run in runs for name in run.claims)
    scores = {name: _score([run.claims.get(name) for run in runs], named) for name in names}
    warned = float(np.mean([bool(set(run.warnings) - set(row.bounds)) for run in runs]))
    true = [s.coverage >= least_coverage and not s.width > most_width for s in scores.values()]
    told = [
        s.told_coverage >= least_coverage and not s.untold_width > most_width
        for s in scores.values()
    ]
    kind: Kind = "fails"
    if true and all(true):
        kind = "fails" if column == "clean" and warned > MOST_FALSE_ALARMS + more_alarms else "true"
    elif all(told) if told else named.mean() >= least_coverage:
        kind = "told"
    elif column in row.unseen:
        said = [row.unseen[column] in run.verdicts for run in runs]
        kind = "unseen" if np.mean(said | named) >= least_coverage else "fails"
    counts = Counter(code for run in runs for code in run.warnings)
    return Cell(kind, len(runs), scores, warned, dict(counts.most_common()))


def _score(claims: Sequence[np.ndarray | None], named: np.ndarray) -> Score:
    withheld = next(claim for claim in claims if claim is not None).copy()
    withheld[:3] = np.nan
    value, low, high, truth = np.stack([withheld if c is None else c for c in claims], axis=1)
    judged = ~np.isnan(truth)
    held = (low <= truth) & (truth <= high)
    excused = np.isnan(high - low) & named[:, None]
    half = np.where(judged & np.isfinite(value), (high - low) / 2, np.nan)
    widths, untold = [], []
    for own, error in zip(half.T, (value - truth).T, strict=True):
        if np.sum(given := np.isfinite(own)) >= len(own) / 4:
            ratios = own[given] / max(1.96 * np.sqrt(np.mean(error[given] ** 2)), 1e-300)
            widths.append(np.median(ratios))
            untold.append(np.median(np.where(named[given], 1, ratios)))
    return Score(
        float(held[judged].mean()),
        float((held | excused)[judged].mean()),
        float(np.median(widths)) if widths else np.nan,
        float(np.median(untold)) if untold else np.nan,
    )
