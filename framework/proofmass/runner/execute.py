"""Running a checked recipe's steps in order."""

import errno
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from proofmass import interrupts
from proofmass.data.estimate import Estimate
from proofmass.data.recording import Dataset, Recording
from proofmass.errors import DataError, ProofmassError
from proofmass.names import RESULT_FILE
from proofmass.plugin.context import Context
from proofmass.plugin.step import Step
from proofmass.recipe.model import Call
from proofmass.results.store import store_recordings
from proofmass.runner.inputs import map_paths
from proofmass.runner.state import RunState

_DISK_FAULTS = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT, errno.EROFS)
_TEMPORARY_BYTES = 12 << 20  # more than a block of all channels takes


def execute(state: RunState, in_memory: bool) -> None:
    """Run every step, leaving the results in ``state``."""
    _keep_temporaries_mapped()
    values: dict[str, Any] = {}
    taken = {source for call in state.recipe.calls for source in call.sources.values()}
    for call in state.recipe.calls:
        interrupts.check()
        inputs = {name: values[source] for name, source in call.sources.items()}
        if any(v is None and call.step.inputs[name].required for name, v in inputs.items()):
            values[call.id] = None
            _warn_of_idle_settings(call, state)
            continue
        value = values[call.id] = perform_call(call, inputs, state)
        if any(isinstance(given, Recording | Dataset) for given in inputs.values()):
            # Its files may be the only place where those samples are kept.
            state.reporters.discard(call.id)
        if not isinstance(value, Recording | Dataset | None):
            state.results[call.id] = value
            _warn_of_undetermined(value, call.id, state)
        elif value is not None and call.id not in taken:
            # Reading it now lets a later reporter see the warnings that reading raises.
            with _errors_of_step(call), _shown(call, state):
                state.results[call.id] = _kept(value, call.id, state, in_memory)


def _keep_temporaries_mapped() -> None:
    """Once glibc has freed a block, it reuses smaller ones and does not page each in anew."""
    np.empty(_TEMPORARY_BYTES, np.uint8)


def perform_call(call: Call, inputs: dict[str, Any], state: RunState) -> Any:
    """Run one step of a recipe."""
    with _errors_of_step(call), _shown(call, state):
        options = map_paths(call.options, state.job.side_files.__getitem__)
        return invoke(call.step, inputs, options, Context(state, call.id, call.wiring))


def invoke(step: Step, inputs: dict[str, Any], options: Mapping[str, Any], context: Context) -> Any:
    """Call a step, on each recording in turn if it maps a recording to a recording."""
    first = next(iter(step.inputs), "")
    if (
        isinstance(inputs.get(first), Dataset)
        and step.gives == (Recording,)
        and Dataset not in step.inputs[first].kinds
    ):
        each = (invoke(step, inputs | {first: one}, options, context) for one in inputs[first])
        return Dataset(recording for recording in each if recording is not None)
    arguments = {name: _as_input(value, name, step) for name, value in inputs.items()}
    if step.context:
        arguments[step.context] = context
    value = step.function(**arguments, **step.arguments(options))
    if value is not None and not isinstance(value, step.gives):
        raise TypeError(f"it returned a {type(value).__name__}, against its annotation")
    return value


def _as_input(value: Any, name: str, step: Step) -> Any:
    kinds = step.inputs[name].kinds
    if value is None or isinstance(value, kinds):
        return value
    if isinstance(value, Recording) and Dataset in kinds:
        return Dataset([value])
    if isinstance(value, Dataset) and Recording in kinds:
        if len(value) == 1:
            return value[0]
        raise DataError(
            f"{step.name} takes one recording, but the data hold {len(value)}",
            ", ".join(recording.name for recording in value[:8]),
            "give one file, name the `channels`, join them with a `concatenate` step, "
            "or use `proofmass batch` for a result from each",
        )
    raise DataError(
        f"{step.name} cannot take a {type(value).__name__} as its input '{name}'",
        "check the recipe's `from`",
    )


def _kept(value: Recording | Dataset, step: str, state: RunState, in_memory: bool) -> Any:
    if not in_memory:
        return store_recordings(state.staging / RESULT_FILE, step, value)
    return value.loaded() if isinstance(value, Recording) else Dataset(r.loaded() for r in value)


def _warn_of_idle_settings(call: Call, state: RunState) -> None:
    """Name what was set only for a step that does not run."""
    elsewhere = {
        n for other in state.recipe.calls if other is not call for n in other.wiring.values()
    }
    for key, setting in call.wiring.items():
        if setting not in elsewhere and call.options[key] != call.step.options[key].default:
            Context(state, call.id).warn(
                "setting_ignored",
                f"`{setting}` was not used, since the step '{call.id}' got nothing to work on",
            )


def _warn_of_undetermined(value: Any, step: str, state: RunState) -> None:
    explained = any((w.step, w.code) == (step, "undetermined") for w in state.warnings)
    if isinstance(value, Estimate) and not explained:
        undetermined = [name for name, p in value.parameters.items() if np.isnan(p.value).any()]
        if undetermined:
            Context(state, step).warn(
                "undetermined", f"the data do not determine all of {', '.join(undetermined)}"
            )


@contextmanager
def _shown(call: Call, state: RunState) -> Iterator[None]:
    """Count a step as a loop of one item, so that a long one shows even if it reports nothing."""
    for _ in state.progress([call], call.id, 1):
        yield


@contextmanager
def _errors_of_step(call: Call) -> Iterator[None]:
    try:
        yield
    except ProofmassError:
        raise
    except MemoryError as error:
        raise DataError(
            f"the step '{call.id}' ran out of memory", "put a `trim` or `decimate` step before it"
        ) from error
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.errno in _DISK_FAULTS:
            raise
        raise ProofmassError(
            f"the step '{call.id}' failed unexpectedly: {type(error).__name__}: {error}",
            f"this is a fault in the plugin '{call.step.plugin}'; --debug shows where",
        ) from error
