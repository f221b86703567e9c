"""What a row of the table states: an experiment, and what its result is held against."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proofmass import Quantity, Result


@dataclass(frozen=True)
class Claim:
    """Values and their 95 % intervals beside the truth, of one shape in every lab.

    An end that is NaN is withheld. A true value of NaN is not judged.
    """

    value: ArrayLike
    low: ArrayLike
    high: ArrayLike
    truth: ArrayLike

    @classmethod
    def of(cls, quantity: Quantity, truth: ArrayLike) -> "Claim":
        """Hold a quantity of an estimate against the truth."""
        low, high = quantity.interval95 or (np.nan, np.nan)
        return cls(quantity.value, low, high, truth)


Claims = Callable[[Result], Mapping[str, Claim]]


@dataclass(frozen=True)
class Trial:
    """What one simulated lab wrote: the settings that its files need, and how to judge a result.

    The settings say only what a user must say. All others keep their defaults.
    """

    settings: Mapping[str, Any]
    claims: Claims


def claims_of(step: str, truth: Mapping[str, ArrayLike]) -> Claims:
    """Judge the named quantities of a step's estimate."""
    return lambda result: {name: Claim.of(result[step][name], truth[name]) for name in truth}


def linear_claims(truth: Mapping[str, Any], step: str = "calibration", label: str = "") -> Claims:
    """Judge a linear calibration's scale factors, cross terms and offsets, each on its own."""
    diagonal = np.eye(len(truth["offset"]), dtype=bool)

    def claims(result: Result) -> dict[str, Claim]:
        matrix, offset = result[step]["A"], result[step]["offset"]
        found = {
            "scale": Claim.of(matrix, np.where(diagonal, truth["A"], np.nan)),
            "cross terms": Claim.of(matrix, np.where(diagonal, np.nan, truth["A"])),
            "offset": Claim.of(offset, truth["offset"]),
        }
        return {f"{label} {name}".strip(): claim for name, claim in found.items()}

    return claims


@dataclass(frozen=True)
class Row:
    """One estimator on one experiment.

    Attributes
    ----------
    experiment
        Given a folder, a random generator and the flaws for a `FlawedLab`, writes the raw files.
    page
        The method's page in ``docs/methods``, without its suffix.
    apart
        The flaws that cannot arise in this experiment.
    unseen
        For a flaw that no method could see in such data, the words in which the verdict says what
        was assumed. The method's page says which experiment would show it.
    bounds
        The codes of warnings that only say why a term which the sensor lacks is given as a bound.
        They do not count as warnings about the data.
    """

    name: str
    recipe: str
    experiment: Callable[[Path, np.random.Generator, Sequence[str]], Trial]
    page: str
    apart: Sequence[str] = ()
    unseen: Mapping[str, str] = field(default_factory=dict)
    bounds: Sequence[str] = ()
