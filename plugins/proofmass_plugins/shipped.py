"""Short forms for what the built-in plugins register."""

from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from proofmass import Adviser, ShippedRecipe

_PACKAGE = Path(__file__).parent
# In a checkout the recipes stand at the top; a wheel has them inside this package.
_RECIPES = (
    _PACKAGE / "recipes" if (_PACKAGE / "recipes").is_dir() else _PACKAGE.parents[1] / "recipes"
)

_SURVEY = "proofmass_plugins.toolkit.survey.whole:survey"


def offered(methods: Iterable[ModuleType], kind: str) -> list[Any]:
    """Gather the ``STEPS``, ``RECIPES`` or ``MODELS`` that methods' packages list."""
    return [item for method in methods for item in getattr(method, kind, ())]


def advisers_of(methods: Iterable[ModuleType]) -> list[Adviser]:
    """Name the function ``suits`` in the module ``suits`` of each method that has one."""
    return [
        Adviser(method.__name__.rpartition(".")[2], f"{method.__name__}.suits:suits", _SURVEY)
        for method in methods
        if Path(str(method.__file__)).with_name("suits.py").is_file()
    ]


def steps_in(package: str, **modules: str) -> list[str]:
    """Name steps without importing them: ``steps_in(__name__, filters="butterworth median")``."""
    return [
        f"{package}.{module}:{name}" for module, names in modules.items() for name in names.split()
    ]


def recipes_in(package: str, *names: str) -> list[ShippedRecipe]:
    """Name recipes. The demo of ``one-step`` is ``one_step`` in the module ``demo``."""
    return [
        ShippedRecipe(name, _RECIPES / f"{name}.yaml", f"{package}.demo:{name.replace('-', '_')}")
        for name in names
    ]
