from dataclasses import dataclass
from types import ModuleType

import pytest

from proofmass import OptionGroup, Table, UsageError, step
from proofmass.testing import run_recipe, run_step


@dataclass(frozen=True)
class Window(OptionGroup):
    """Where to look.

    Parameters
    ----------
    start, width
        In seconds.
    """

    shared = True
    start: float = 0.0
    width: float = 1.0


@step(version=1)
def first(*, window: Window, gain: float = 1.0) -> Table:
    """Show the options."""
    return Table({"seen": [window.start, window.width, gain]})


@step(version=1)
def second(table: Table, *, window: Window) -> Table:
    """Show them again."""
    return Table({"seen": [window.start, window.width]})


def seen(settings, parameters="", skip=()):
    plugin = ModuleType(first.__module__)
    plugin.first, plugin.second = first, second
    recipe = f"recipe: 1\n{parameters}\nsteps: [{{use: first}}, {{use: second}}]"
    result = run_recipe(recipe, settings=settings, skip=skip, plugins=[plugin])
    return [table["seen"].value.tolist() for table in result.results.values()]


def test_a_groups_fields_are_options():
    assert run_step(first, width="2,5", gain=3).value["seen"].value.tolist() == [0, 2.5, 3]
    assert seen({"first.start": 4}) == [[4, 1, 1], [0, 1]]


def test_a_shared_option_goes_to_the_last_step_that_takes_it():
    assert seen({"start": 4}) == [[0, 1, 1], [4, 1]]
    assert seen({"start": 4}, skip=["second"]) == [[4, 1, 1]]
    assert seen({"start": 4}, "parameters: {start: null}") == [[0, 1, 1], [0, 1]]
    with pytest.raises(UsageError, match="did you mean 'width'"):
        seen({"widht": 4})


def test_an_option_may_not_be_declared_twice():
    @step(version=1)
    def clash(*, window: Window, start: float = 0.0) -> None:
        """Clash."""

    with pytest.raises(TypeError, match="'start' twice"):
        run_step(clash)
