"""Checking a whole recipe before any data is read, and listing all its faults at once."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from proofmass.errors import UsageError, suggest
from proofmass.plugin.options import convert
from proofmass.plugin.registry import Registry
from proofmass.plugin.step import REQUIRED, Option, Step
from proofmass.recipe.dates import iso_date
from proofmass.recipe.document import place, repeated_keys
from proofmass.recipe.model import RECIPE_FORMAT, Call, Recipe, Setting
from proofmass.recipe.wiring import Wiring

DEFAULT_SEED = 0
# Settings of the run itself, which every recipe accepts.
RUN_SETTINGS: dict[str, Any] = {
    "seed": Annotated[int, Field(ge=0)],
    "serial": str,
    "date": Annotated[str, AfterValidator(iso_date)],
    "simulated": bool,
}
_ID = re.compile(r"[^\W\d][\w-]*")


def check_recipe(
    document: Any,
    name: str,
    registry: Registry,
    settings: Mapping[str, Setting] | None = None,
    skip: Collection[str] = (),
    base: Path = Path(),
    complete: bool = True,
) -> Recipe:
    """Check and resolve a loaded recipe, or raise one UsageError with every fault.

    Paths written in the recipe start from ``base``. Unless ``complete``, a parameter that the
    user has yet to set is no fault.
    """
    checker = _Checker(name, registry, settings or {}, base, complete)
    recipe = checker.check(document, skip)
    faults = list(dict.fromkeys(checker.faults))
    if faults:
        count = "a fault" if len(faults) == 1 else f"{len(faults)} faults"
        raise UsageError(f"the recipe {name} or its settings have {count}", *faults)
    return recipe


class _Checker:
    def __init__(
        self,
        name: str,
        registry: Registry,
        settings: Mapping[str, Setting],
        base: Path,
        complete: bool,
    ) -> None:
        self.name, self.registry, self.settings = name, registry, settings
        self.base, self.complete = base, complete
        self.faults: list[str] = []
        self.ambiguities: dict[str, None] = {}
        self.parameters: dict[str, Setting] = {}
        self.shared: dict[str, Step] = {}  # each shared option, and the step that it goes to
        self.settable = list(RUN_SETTINGS)
        self.wiring = Wiring(self.fault)

    def fault(self, node: Any, message: str, where: str = "") -> None:
        self.faults.append(f"{place(node, where or self.name)}: {message}")

    def fields(self, node: Any, what: str, keys: Collection[str] | None = None) -> dict[str, Any]:
        if not isinstance(node, dict | None):
            self.fault(node, f"{what} must be lines of `name: value`")
            return {}
        for key in node or {}:
            if keys is not None and key not in keys:
                self.fault(key, f"{what} has no '{key}'; {suggest(key, keys)}")
        return node or {}

    def check(self, document: Any, skip: Collection[str]) -> Recipe:
        self.check_format(document)
        top = self.fields(document, "a recipe", ("recipe", "description", "parameters", "steps"))
        for node in (document, *(setting.value for setting in self.settings.values())):
            for key in repeated_keys(node):
                self.fault(key, f"'{key}' is given twice; keep one")
        self.read_parameters(top.get("parameters"))
        entries = top.get("steps")
        if not isinstance(entries, list) or not entries:
            self.fault(entries or document, "`steps` must be a list of one or more steps")
            entries = []
        self.find_shared(entries, skip)
        calls = [call for entry in entries if (call := self.check_step(entry, skip))]
        for name in skip:
            if name not in self.wiring.ids:
                self.fault(
                    None, f"there is no step '{name}'; {suggest(name, self.wiring.ids)}", "--skip"
                )
        self.check_settings()
        about = self.run_settings()
        description = str(top.get("description") or "").strip()
        seed = about.pop("seed", DEFAULT_SEED)
        return Recipe(self.name, description, tuple(calls), seed, about, tuple(self.ambiguities))

    def value_of(self, setting: Setting, annotation: Any, name: str) -> Any:
        def warn(message: str) -> None:
            where = setting.where if name in setting.where else f"{setting.where}: {name}"
            self.ambiguities[f"{where}: {message}"] = None

        return convert(setting.value, annotation, setting.base, warn)

    def check_format(self, document: Any) -> None:
        if not isinstance(document, dict):
            raise UsageError(
                f"{place(document, self.name)}: this is not a recipe",
                "a recipe has `recipe: 1` and `steps:`; `proofmass new recipe NAME` copies one",
            )
        stated = str(document.get("recipe")).strip().removesuffix(".0")
        if stated.isdecimal() and int(stated) > RECIPE_FORMAT:
            raise UsageError(
                f"{self.name} is a recipe of format {stated}; this proofmass reads format "
                f"{RECIPE_FORMAT}",
                "upgrade proofmass",
            )
        if stated != str(RECIPE_FORMAT):
            self.fault(document.get("recipe") or document, "a recipe starts with `recipe: 1`")

    def read_parameters(self, node: Any) -> None:
        for name, entry in self.fields(node, "`parameters`").items():
            if isinstance(entry, dict):
                entry = self.fields(entry, f"the parameter '{name}'", ("default", "help")).get(
                    "default"
                )
            self.parameters[name] = self.settings.get(name) or Setting(
                entry, place(name), self.base
            )
            self.settable.append(name)

    def find_shared(self, entries: list[Any], skip: Collection[str]) -> None:
        for entry in entries:
            # `check_step` names any fault.
            with suppress(UsageError, LookupError, TypeError, AttributeError):
                step = self.registry.step(entry["use"])
                for key, option in step.options.items():
                    runs = (entry.get("id") or step.name) not in skip
                    if option.shared and key not in self.parameters and runs:
                        self.shared[key] = step
        self.settable += self.shared

    def check_settings(self) -> None:
        for name, setting in self.settings.items():
            # The options of a step that failed to load are unknown, not wrong.
            if name not in self.settable and name.partition(".")[0] not in self.wiring.broken:
                near = [n for n in self.settable if n.endswith(f".{name}")]
                pool = [n for n in self.settable if ("." in n) == ("." in name)]
                hint = f"did you mean '{near[0]}'?" if near else suggest(name, pool, most=40)
                self.fault(None, f"the recipe has no parameter '{name}'; {hint}", setting.where)

    def run_settings(self) -> dict[str, Any]:
        values = {}
        for name, annotation in RUN_SETTINGS.items():
            setting = self.settings.get(name) or self.parameters.get(name)
            if setting and setting.value is not None:
                try:
                    values[name] = self.value_of(setting, annotation, name)
                except ValueError as error:
                    self.fault(None, f"{name}: {error}", setting.where)
        return values

    def check_step(self, node: Any, skip: Collection[str]) -> Call | None:
        entry = self.fields(node, "a step", ("id", "use", "from", "with"))
        use = entry.get("use")
        name = entry.get("id") or (use.rpartition(":")[2] if isinstance(use, str) else "")
        step = self.load_step(use, node)
        if not isinstance(name, str) or (step and not _ID.fullmatch(name)):
            self.fault(name, "an id is one word of letters, digits, _ and -", place(node))
        elif name in self.wiring.ids:
            self.fault(name, f"two steps have the id '{name}'; give each its own", place(node))
        name = str(name)
        sources = self.wiring.add(name, step, entry.get("from"), node, name in skip)
        if step is None:
            return None
        self.settable += [f"{name}.{option}" for option in step.options]
        if name in skip:
            return None
        written = self.fields(entry.get("with"), f"the step {step.name}", step.options)
        options, wiring, bases = {}, {}, {}
        for key, option in step.options.items():
            setting = Setting(written.get(key), place(written.get(key), place(node)), self.base)
            if (
                isinstance(setting.value, str)
                and setting.value[:1] == "$"
                and setting.value[1:] in self.parameters
            ):
                wiring[key] = setting.value[1:]
                setting = self.parameters[wiring[key]]
            else:
                setting = Setting(self.substitute(setting.value), setting.where, self.base)
            if self.shared.get(key) is step:
                wiring.setdefault(key, key)
                setting = self.settings.get(key, setting)
            setting = self.settings.get(f"{name}.{key}", setting)
            parameter = wiring.get(key)
            if setting.value is None and f"{name}.{key}" in self.settings:
                parameter = f"{name}.{key}"  # the fault, if any, is not the recipe's
            options[key] = self.convert(setting, option, key, parameter, name)
            bases[key] = setting.base
        return Call(name, step, options, sources, wiring, bases)

    def load_step(self, use: Any, node: Any) -> Step | None:
        if not isinstance(use, str):
            self.fault(node, "a step needs `use: NAME`; `proofmass steps` lists the names")
            return None
        try:
            return self.registry.step(use)
        except UsageError as error:
            self.fault(use, "; ".join([error.message, *error.hints]))
            return None

    def substitute(self, node: Any) -> Any:
        if isinstance(node, dict):
            return {key: self.substitute(item) for key, item in node.items()}
        if isinstance(node, list):
            return [self.substitute(item) for item in node]
        if not isinstance(node, str) or not node.startswith("$"):
            return node
        if node.startswith("$$"):
            return node[1:]
        if node[1:] in self.parameters:
            return self.parameters[node[1:]].value
        self.fault(
            node, f"there is no parameter '{node[1:]}'; {suggest(node[1:], self.parameters)}"
        )
        return None

    def convert(
        self, setting: Setting, option: Option, key: str, parameter: str | None, step: str
    ) -> Any:
        """Convert an option. Null means its default."""
        if setting.value is not None:
            try:
                return self.value_of(setting, option.annotation, parameter or key)
            except ValueError as error:
                self.fault(None, f"{parameter or key}: {error}", setting.where)
        elif option.default is not REQUIRED:
            return option.default
        elif parameter is None:
            self.fault(
                None, f"the step '{step}' needs `{key}` under `with`. {option.help}", setting.where
            )
        elif self.complete:
            self.fault(
                None, f"'{parameter}' is needed; give it with --set {parameter}=... {option.help}"
            )
        return None
