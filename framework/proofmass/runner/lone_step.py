"""Running one step outside any recipe."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from proofmass.errors import UsageError, suggest
from proofmass.plugin.context import Context
from proofmass.plugin.options import convert
from proofmass.plugin.step import Step
from proofmass.runner.execute import invoke
from proofmass.runner.inputs import input_file, map_paths, side_path
from proofmass.runner.state import RunState


def call_step(
    name: str, inputs: Mapping[str, Any], options: Mapping[str, Any], state: RunState
) -> Any:
    """Run a registered step with its options checked. Its warnings gather in ``state``."""
    step = state.job.registry.step(name)
    converted = {key: converted_option(step, key, value) for key, value in options.items()}
    context = Context(state, name, {option: option for option in step.options})
    return invoke(step, dict(inputs), converted, context)


def converted_option(step: Step, key: str, value: Any) -> Any:
    """Check a value as a recipe would, and find the files that it names."""
    if key not in step.options:
        raise UsageError(f"{step.name} has no option '{key}'", suggest(key, step.options))
    try:
        converted = convert(value, step.options[key].annotation)
    except ValueError as error:
        raise UsageError(f"{key}: {error}") from None
    return map_paths(converted, lambda text: input_file(side_path(text, Path()), Path(text).name))
