"""No recipe ignores a setting in silence: it changes the outcome, or a message says why not."""

import json
import typing
from functools import cache

import pytest

import proofmass
from proofmass.plugin.options import convert
from proofmass.plugin.registry import Registry
from proofmass.recipe.check import check_recipe
from proofmass.recipe.document import read_document
from proofmass.recipe.source import given_settings
from proofmass.runner.api import perform
from proofmass.runner.demo import simulate_demo
from proofmass.runner.job import prepare

REGISTRY = Registry()
RECIPES = {name: shipped for name, _, shipped in REGISTRY.all("recipes")}
EVERYWHERE = ["where", "files", "during", "exclude", "sections", "resample_hz", "band_hz"]
# Each setting is tried with those of these that its type takes, until one has an effect.
PROBES = [
    *(True, False, 0.37, 3, 12, 47, 9.78, 1e-4, 5000, 2e-3),
    *("nonsense", "mV", "ms", "+y", [0.2, 0.7], [0.2, 0.7, 1.1], [[0.2, 0.7]]),
    *({"nonsense": "+x"}, {"nonsense": 1}, {"x": "nonsense"}, {"nonsense": {"rate": 47}}),
    {"accel": 1},
]
# Keeps a run short, where a recipe has the parameter.
QUICK = {
    "error-budget": {"draws": 2, "duration": 2, "rate": 200},
    "two-step": {"draws": 200, "resample_hz": 10},
}
FEW_DRAWS = 200


def options_of(name):
    """Give the option behind each setting of a recipe, shared ones included."""
    recipe = check_recipe(read_document(RECIPES[name].path), name, REGISTRY, complete=False)
    options = {}
    for call in recipe.calls:
        for key, setting in call.wiring.items():
            options.setdefault(setting, call.step.options[key])
    return options


def reads(name):
    return "use: read" in RECIPES[name].path.read_text("utf-8")


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for part in typing.get_args(annotation) for choice in choices(part)]


def probes(annotation):
    for value in [*choices(annotation), *PROBES]:
        try:
            convert(value, annotation)
        except ValueError:
            continue
        if not isinstance(value, bool) or bool in (annotation, *typing.get_args(annotation)):
            yield value


@pytest.mark.parametrize("name", [name for name in RECIPES if reads(name)])
def test_every_recipe_that_reads_takes_the_shared_settings(name):
    assert set(EVERYWHERE) <= options_of(name).keys()
    read = REGISTRY.step("read").options.keys() - {
        "optional",
        "all_channels",
    }
    recipe = check_recipe(read_document(RECIPES[name].path), name, REGISTRY, complete=False)
    assert (recipe.calls[0].id, read - recipe.calls[0].step.options.keys()) == ("raw", set())


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_no_setting_is_ignored_in_silence(name, tmp_path):
    simulate_demo(name, tmp_path / "data", REGISTRY)
    options = options_of(name)
    quick = QUICK.get(name, {"draws": FEW_DRAWS} if "draws" in options else {})

    def outcome(settings):
        given = given_settings(quick | settings)
        skip = ["report"]
        if name == "error-budget" and settings.keys().isdisjoint({"fix_rate_hz", "fix_u"}):
            skip.append("fusion")  # it takes seconds
        try:
            result = perform(prepare(name, [tmp_path / "data"], given, skip, REGISTRY), None)
        except (proofmass.DataError, proofmass.UsageError) as error:
            return str(error)
        provenance = result.provenance
        files = {k: v for k, v in provenance["outputs"].items() if k not in provenance["reports"]}
        models = [dict(getattr(value, "settings", {})) for value in result.results.values()]
        return json.dumps([result.summary(), files, models], default=str)

    @cache
    def usual(with_fusion):
        found = outcome({"fix_u": None} if with_fusion else {})
        assert found.startswith("[{"), found
        return found

    # The other reading options take the same path in every recipe, so one recipe tries them.
    tried = [key for key, o in options.items() if not o.shared or key in EVERYWHERE]
    tried += [key for key in read_document(RECIPES[name].path)["parameters"] if key in options]
    silent = [
        key
        for key in (options if name == "one-step" else dict.fromkeys(tried))
        if all(
            outcome({key: value}) == usual(name == "error-budget" and key.startswith("fix_"))
            for value in probes(options[key].annotation)
        )
    ]
    assert silent == []
