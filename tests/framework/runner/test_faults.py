"""Whatever stops a run, the old result or the new one is there, whole, and so are the user's files.

A profiler hook numbers the events of a run. Each test repeats the run with a fault at one event:
at every call that changes the disk, and at a seeded choice of the Python calls between them.
"""

import errno
import itertools
import os
import shutil
import signal
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

import proofmass
from proofmass.plugin.registry import Registry
from proofmass.runner import staging
from proofmass.runner.api import perform
from proofmass.runner.batch.api import Batch
from proofmass.runner.job import prepare

PLUGIN = '''
import numpy as np
from proofmass import *

@step(version=1)
def wave(ctx: Context) -> Recording:
    """Make samples, and two files beside them."""
    level = float(ctx.path(ctx.data[0]).read_text())
    for name in ("report.html", f"parts/{level}.txt"):
        ctx.output(name).write_text(f"level {level}")
    return Recording.from_arrays({"x": level + ctx.rng.normal(size=20_000)}, "V", rate=10)
'''
WRITERS = [None, "csv", "parquet", "hdf5", "tdms"]
DISK_CALLS = {"write", "truncate", "fsync", "mkdir", "replace", "rename", "rmdir", "unlink"}
USERS = ["notes.txt", "parts/mine.txt"]


class Scene:
    """A folder with an old result and files of the user's, and a run that replaces the result."""

    def __init__(self, lab, command, writer):
        self.command = command
        steps = "{use: wave}" + (f", {{use: write, with: {{format: {writer}}}}}" if writer else "")
        lab.write("lab.py", PLUGIN)
        lab.write("r.yaml", f"recipe: 1\nsteps: [{steps}]")
        self.registry = Registry(["lab.py"])
        self.result = Path("out/a" if command == "batch" else "out")
        lab.write("archive/a/x.dat", "1")
        self.run()
        for name in USERS:
            lab.write(self.result / name, "mine")
        self.old = self.files()
        shutil.copytree("out", "old")
        lab.write("archive/a/x.dat", "2")
        self.run()
        self.new = self.files()
        assert self.old.keys() ^ self.new.keys() == {"parts/1.0.txt", "parts/2.0.txt"}

    def run(self):
        if self.command == "run":
            perform(prepare("r.yaml", ["archive/a"], {}, [], self.registry), Path("out"), True)
        else:
            Batch(self.registry).run("r.yaml", ["archive/a"], Path("out"), {}, [])

    def reset(self, source="old"):
        shutil.rmtree("out")
        shutil.copytree(source, "out")

    def files(self):
        paths = (path for path in self.result.rglob("*") if path.is_file())
        named = {path.relative_to(self.result).as_posix(): path for path in paths}
        return {name: path.read_bytes() for name, path in named.items() if "staging" not in name}

    def outcome(self):
        files = self.files()
        assert files in (self.old, self.new), sorted(files)
        proofmass.load(self.result)
        if self.command == "batch":
            assert Path("out/index.csv").read_bytes().endswith(b"\r\n")
            assert Path("out/index.html").read_bytes().endswith(b"-->\n")
        return "old" if files == self.old else "new"

    def events(self, kind):
        """Count the events of a run that nothing disturbs."""
        self.reset()
        with hooked(kind, lambda number: None) as counter:
            self.run()
        return next(counter)


def changes_the_disk(function, caller):
    if function.__name__ == "open":
        return caller.f_locals.get("mode") not in ("r", "rb", None)
    owner = getattr(function, "__self__", None)
    on_disk = hasattr(owner, "fileno") or owner is sys.modules[os.name]
    return on_disk and function.__name__ in DISK_CALLS


@contextmanager
def hooked(kind, act):
    """Call ``act`` with the number of each "disk" call, or of each "python" call in proofmass."""
    counter = itertools.count()

    def hook(frame, event, function):
        if kind == "python":
            if event == "call" and "proofmass" in frame.f_globals.get("__name__", ""):
                act(next(counter))
        elif event == "c_call" and changes_the_disk(function, frame):
            act(next(counter))

    sys.setprofile(hook)
    try:
        yield counter
    finally:
        sys.setprofile(None)


@pytest.fixture
def scene(request, lab, inline, bare, monkeypatch):
    monkeypatch.setattr(staging, "_RETRY_SECONDS", ())
    # A test runner in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    scene = Scene(lab, *request.param)
    monkeypatch.setattr("proofmass.runner.batch.api.LocalPool.registry", scene.registry)
    yield scene
    signal.signal(signal.SIGINT, before)


def scenes(*cases):
    return pytest.mark.parametrize("scene", cases, indirect=True, ids=lambda c: f"{c[0]}-{c[1]}")


every_scene = scenes(*(("run", writer) for writer in WRITERS), ("batch", None))


@every_scene
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", ["disk", "python"])
def test_an_interrupt_at_any_point(scene, kind):
    count, outcomes = scene.events(kind), set()
    chosen = np.random.default_rng(0).permutation(count)[: 40 if kind == "python" else None]
    for at in [*chosen, count - 1]:
        scene.reset()
        published = []

        def interrupt(number, at=at, published=published):
            if number == at:
                published.append((scene.result / "parts/2.0.txt").exists())
                signal.raise_signal(signal.SIGINT)

        with suppress(KeyboardInterrupt), hooked(kind, interrupt):
            scene.run()
            assert not published, f"the interrupt at {at} was lost"
        outcome = scene.outcome()
        assert outcome == "old" or published != [False], f"published after the interrupt at {at}"
        outcomes.add(outcome)
    assert outcomes == {"old", "new"}


@every_scene
def test_a_failure_of_any_disk_call(scene):
    outcomes = set()
    for at in range(scene.events("disk")):
        scene.reset()

        def fail(number, at=at):
            if number == at:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        try:
            with hooked("disk", fail):
                scene.run()
        except proofmass.ProofmassError as error:
            assert "fault in the plugin" not in str(error)
        outcomes.add(scene.outcome())
    assert outcomes == {"old", "new"}


@scenes(("run", "csv"), ("batch", None))
def test_a_kill_at_any_point(scene, monkeypatch):
    """A copy of the folder at some moment is what a kill at that moment would leave."""
    monkeypatch.setattr(staging, "_UNCLAIMED_SECONDS", -1)

    def copy(source, target):
        try:
            shutil.copyfile(source, target)
        except PermissionError:  # Windows lets nobody else read a locked file
            Path(target).touch()

    scene.reset()
    with hooked("disk", lambda n: shutil.copytree("out", f"killed/{n}", copy_function=copy)):
        scene.run()
    outcomes = set()
    for left in Path("killed").iterdir():
        scene.reset(left)
        if scene.files() not in (scene.old, scene.new):
            with pytest.raises(proofmass.ProofmassError):
                proofmass.load(scene.result)
        staging.recover(scene.result)
        outcomes.add(scene.outcome())
        scene.reset(left)
        scene.run()
        assert scene.outcome() == "new"
        assert not [p for p in Path("out").rglob(".proofmass-*") if p.is_dir()]
        assert not list(Path("out").rglob("*.kept*"))
    assert outcomes == {"old", "new"}


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
@scenes(*(("run", writer) for writer in WRITERS))
def test_a_disk_that_fills_at_any_size(scene):
    """Unlike the hook, this reaches the writes that libraries make in C."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    largest = max(map(len, scene.new.values()))
    for room in [0, *np.random.default_rng(0).integers(largest, size=10), 900, largest - 1]:
        scene.reset()
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(room), before[1]))
        try:
            with pytest.raises(proofmass.ProofmassError, match="cannot write to out"):
                scene.run()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
        assert scene.outcome() == "old"
        assert not list(Path("out").glob(".proofmass-*"))


@scenes(("run", "csv"), ("batch", "csv"))
@pytest.mark.parametrize("held", ["the-recording.csv", "summary.json", "result.h5"])
def test_an_output_that_another_program_holds_open(scene, held, monkeypatch):
    """Windows refuses to rename, replace or delete such a file."""
    replace, refusals = Path.replace, []

    def refuse(source, target):
        if (scene.result / held).absolute() in (source.absolute(), target.absolute()) and refusals:
            refusals.pop()
            raise PermissionError(errno.EACCES, "in use", str(source), None, str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(staging, "_RETRY_SECONDS", (0, 0))
    scene.reset()
    refusals += range(100)
    try:
        scene.run()
        message = Path("out/index.csv").read_text("utf-8")
    except proofmass.ProofmassError as error:
        message = str(error)
    assert f"{held}: it is in use" in message
    assert scene.outcome() == "old"
    del refusals[2:]  # as a virus scanner holds it, for a moment
    scene.run()
    assert scene.outcome() == "new"
