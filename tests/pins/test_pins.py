"""Results move only with a version, and nothing released is lost. See docs/development.md."""

import copy

import numpy as np
import pytest

from proofmass.plugin.registry import Registry
from tests.pins import demo_numbers, surface

RECIPES = [name for name, _, _ in Registry().all("recipes")]


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_demos_numbers_move_only_with_a_version(recipe, tmp_path):
    pinned, found = demo_numbers.read(recipe), demo_numbers.observe(recipe, tmp_path)
    assert pinned["numbers"]
    assert demo_numbers.unexplained(pinned, found) == [], "raise the version of the step"
    assert demo_numbers.is_current(pinned, found), f"run: python -m tests.pins demos {recipe}"


def test_nothing_released_is_lost():
    assert surface.lost(surface.released(), surface.current()) == []


@pytest.mark.parametrize(
    ("raised", "faults"),
    [
        (None, ["calibration.A.u"]),
        ("calibration:save_calibration", ["calibration.A.u"]),
        ("calibration:one_step", []),
        ("calibration:static_poses", []),
    ],
)
def test_only_a_version_upstream_explains_a_move(raised, faults):
    pinned = demo_numbers.read("one-step")
    found = copy.deepcopy(pinned)
    found["numbers"]["calibration.A.u"][4] *= 1.0001
    if raised:
        found["versions"]["steps"][raised] += 1
    assert demo_numbers.unexplained(pinned, found) == faults
    assert not demo_numbers.is_current(pinned, found)


@pytest.mark.parametrize("size", [5, 5000])
@pytest.mark.parametrize(("change", "agrees"), [(1e-12, True), (1e-2, False), (np.nan, False)])
def test_one_element_of_any_array_counts(size, change, agrees):
    before = np.random.default_rng(0).normal(size=size)
    after = before.copy()
    after[3] += change
    assert demo_numbers.agree(demo_numbers.digest(before), demo_numbers.digest(after)) is agrees


@pytest.mark.parametrize(
    ("then", "now", "kept"),
    [
        ("step a:b n = 1", "step a:b n = 2", False),
        ("step a:b n = 1", "step a:b m = 1", False),
        ("step a:b n takes 'x' | 'y'", "step a:b n takes 'x'", False),
        ("step a:b n takes 'x'", "step a:b n takes 'x' | 'y'", True),
        ("name f requires", "name f requires x", False),
        ("name f requires x | y", "name f requires x", True),
    ],
)
def test_the_surface_may_only_grow(then, now, kept):
    assert surface.lost({then}, {now}) == ([] if kept else [then])
