"""What runs inside a worker's process."""

import faulthandler
import os
import pickle
import queue
import sys
import threading
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from proofmass.compile_notice import print_when_compiling
from proofmass.errors import ProofmassError
from proofmass.results.environment import library_versions
from proofmass.runner.batch.worker import Setup, relay
from proofmass.version import __version__

if TYPE_CHECKING:
    from proofmass.plugin.registry import Registry

_GRACE_SECONDS = 30  # seconds beyond the time limit, after which nobody is left to enforce it
_LONGEST_SECONDS = 1e6  # a longer time limit counts as none


def fingerprint(registry: "Registry", steps: list[str]) -> dict[str, str]:
    """Give the versions that a worker must share with the batch, for results to be the same."""
    found = {"proofmass": __version__, "Python": ".".join(map(str, sys.version_info[:2]))}
    found |= library_versions()
    plugins = {name.rpartition(":")[0] for name in steps}
    for kind in ("formats", "models"):
        for name, plugin, item in registry.all(kind):
            found[f"the {kind[:-1]} {plugin}:{name}"] = str(item.version)
            plugins.add(plugin)
    for name in sorted(plugins & registry.plugins.keys()):
        origin = registry.plugins[name].origin
        found[f"the plugin {name}"] = origin.get("version") or origin.get("sha256", "")[:16]
    for name in steps:
        if name.rpartition(":")[0] in registry.plugins:
            found[f"the step {name}"] = str(registry.step(name).version)
    return found


def serve() -> None:
    """Answer the setup with this worker's faults, if any, and then each task with its result."""
    # The pipes move aside, so that a step's print() or input() cannot disturb them.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, messages), daemon=True).start()
    setup = messages.get()
    registry, faults = _set_up(setup) if setup else (None, [])
    _send(faults, answers)
    plan = None
    while task := messages.get():
        if setup["timeout"] < _LONGEST_SECONDS:
            faulthandler.dump_traceback_later(setup["timeout"] + _GRACE_SECONDS, exit=True)
        plan = plan or pickle.loads(setup["plan"])
        function, argument = pickle.loads(task)
        answer = pickle.dumps(function(plan, registry, argument))
        faulthandler.cancel_dump_traceback_later()
        _send(answer, answers)


def _listen(requests: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    relay(requests, messages)
    os._exit(0)  # whoever started us is gone, so the task in hand is of no use


def _send(answer: Any, stream: IO[bytes]) -> None:
    try:
        pickle.dump(answer, stream)
        stream.flush()
    except OSError:
        os._exit(0)


def _set_up(setup: Setup) -> tuple["Registry | None", list[str]]:
    from proofmass.plugin.registry import Registry

    if not Path(setup["staging"]).is_dir():
        return None, ["it cannot see the output folder, which must have one path on all machines"]
    print_when_compiling(Path(setup["staging"]) / "compiling")
    try:
        registry = Registry(setup["plugins"])
        own, wanted = fingerprint(registry, setup["steps"]), setup["versions"]
    except ProofmassError as error:
        return None, [error.message, *error.hints[:1]]
    return registry, [
        f"{name} is {own.get(name, 'absent')} there, and {wanted.get(name, 'absent')} here"
        for name in {**wanted, **own}
        if own.get(name) != wanted.get(name)
    ]
