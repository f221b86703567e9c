"""Which step's value goes to which input."""

from collections.abc import Callable
from typing import Any

from proofmass.data.recording import Dataset, Recording
from proofmass.errors import suggest
from proofmass.plugin.step import Step
from proofmass.recipe.document import place

Sources = dict[str, str]


class Wiring:
    """Follows a recipe's steps in order, and checks that each input gets a value of its kind."""

    def __init__(self, fault: Callable[[Any, str], None]) -> None:
        self.fault = fault
        self.ids: list[str] = []
        self.broken: set[str] = set()
        self.gives: dict[str, tuple[type, ...]] = {}
        # The step behind each id: one that is skipped or gives nothing passes a value on.
        self.behind: dict[str, str] = {}

    def add(self, name: str, step: Step | None, written: Any, node: Any, skipped: bool) -> Sources:
        """Wire the next step."""
        previous = self.behind[self.ids[-1]] if self.ids else ""
        sources = self._sources(step, written, previous) if step else {}
        if step is None:
            self.broken.add(name)
            self.behind[name] = name
        elif skipped:
            self.behind[name] = next((sources[k] for k in step.inputs if k in sources), previous)
        else:
            self._check(name, step, sources, written if place(written) else node)
            self.gives[name] = step.gives
            self.behind[name] = name if step.gives else previous
        self.ids.append(name)
        return sources

    def _sources(self, step: Step, written: Any, previous: str) -> Sources:
        first = next(iter(step.inputs), None)
        if written is None:
            return {first: previous} if first and previous else {}
        if isinstance(written, str) and first:
            written = {first: written}
        if not isinstance(written, dict):
            wanted = "an id, or `{input: id}`" if first else f"left out: {step.name} takes no input"
            self.fault(written, f"`from` must be {wanted}")
            return {}
        sources = {first: previous} if first and previous and step.inputs[first].required else {}
        for key, source in written.items():
            if key not in step.inputs:
                self.fault(key, f"{step.name} has no input '{key}'; {suggest(key, step.inputs)}")
            elif str(source) not in self.behind:
                hint = suggest(str(source), self.ids)
                self.fault(source or key, f"no earlier step has the id '{source}'; {hint}")
                self.broken.add("")
                sources[str(key)] = ""
            elif self.behind[source]:
                sources[str(key)] = self.behind[source]
        return sources

    def _check(self, name: str, step: Step, sources: Sources, node: Any) -> None:
        for key, wanted in step.inputs.items():
            kinds = _named(wanted.kinds)
            if key not in sources:
                if wanted.required:
                    self.fault(
                        node,
                        f"'{name}' needs {kinds} as its input '{key}'; "
                        f"put a step that gives one before it, and name it with `from: "
                        f"{{{key}: ID}}`",
                    )
            elif (source := sources[key]) not in self.broken:
                gives = self.gives[source]
                if not _base_kinds(gives) & _base_kinds(wanted.kinds):
                    fits = [
                        i
                        for i, g in self.gives.items()
                        if _base_kinds(g) & _base_kinds(wanted.kinds)
                    ]
                    hint = f"write `from: {fits[-1]}`" if fits else "add a step that gives one"
                    given = _named(gives)
                    self.fault(
                        node, f"'{name}' takes {kinds}, but '{source}' gives {given}; {hint}"
                    )


def _base_kinds(kinds: tuple[type, ...]) -> set[type]:
    return {Recording if kind is Dataset else kind for kind in kinds}


def _named(kinds: tuple[type, ...]) -> str:
    names = " or ".join(kind.__name__ for kind in kinds)
    return f"{'an' if names.startswith('E') else 'a'} {names}"
