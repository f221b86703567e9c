import csv
import pickle
import subprocess
import sys
import time

import pytest

from proofmass.plugin.registry import Registry

# A file is "LEVEL", a number and perhaps an order: crash, exit, hang, chatter, or wait for a gate.
PLUGIN = '''
import os, time
from pathlib import Path
import numpy as np
from proofmass import *

def read_level(path, options, ctx):
    words = path.read_text().split()
    try:
        return [Recording.from_arrays({"x": [float(words[1])]}, "V", metadata={"do": words[2:]})]
    except ValueError:
        plot = Plot("Found", Axis("t"), Axis("x"), [Series([0, 1], [0, 1])])
        raise DataError(f"{path.name} holds {words[1]}", "write a number", plots=[plot]) from None

@hookimpl
def proofmass_formats():
    return [FileFormat("level", lambda head: 100 * head.startswith(b"LEVEL"), read_level, 1)]

@hookimpl
def proofmass_models():
    return [SensorModel("scaled", lambda estimate: None, 1)]

def obey(order="", gate=""):
    if order == "crash":
        os.abort()
    if order == "exit":
        raise SystemExit(0)
    if order == "hang":
        sum(range(10**15))  # holds the interpreter's lock
    if order == "chatter":
        print("x" * 100), os.write(1, b"more")
    if order == "wait":
        Path(f"{gate}.{os.getpid()}.{os.getppid()}").touch()
        while not Path(gate).exists():
            time.sleep(0.02)

@step(version=1)
def level(ctx: Context, *, gain: float = 1.0, tag: str | float | None = None,
          table: InputFile | None = None, bulk: int = 0) -> Estimate:
    """Weigh the files by their order."""
    recordings = [ctx.read(f)[0] for f in ctx.data if f.named or ctx.format_of(f) == "lab:level"]
    for recording in recordings:
        obey(*recording.metadata["do"])
    value = gain * sum(n * r["x"][0] for n, r in enumerate(recordings, 1))
    if table:
        tables = [f for f in table.members or [table] if f.name.endswith(".txt")]
        value += sum(float(ctx.path(f).read_text()) for f in tables)
    if value == 13:
        ctx.warn("unlucky", f"change it with {ctx.setting('gain')}")
    # Long enough for BLAS to share the sum among threads.
    noise = ctx.rng.normal(size=50_000)
    estimate = Estimate(
        {"value": Quantity(value, "V")}, [[0.01]], model="scaled",
        derived={"power": Quantity(noise @ noise)},
        diagnostics={"tag": tag, "files": [r.name for r in recordings], "bulk": np.zeros(bulk)})
    ctx.model(estimate)
    return estimate
'''
RECIPE = """recipe: 1
parameters: {gain: null, table: null}
steps:
  - {id: fit, use: level, with: {gain: $gain, table: $table}}
"""


class Lab:
    """A working folder with the plugin above, its recipe, and datasets under ``archive``."""

    def __init__(self, folder, cli):
        self.folder, self.cli = folder, cli
        self.write("lab.py", PLUGIN)
        self.write("r.yaml", RECIPE)

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
        return path

    def edit(self, name, old, new):
        text = (self.folder / name).read_text("utf-8")
        assert old in text
        self.write(name, text.replace(old, new))

    def datasets(self, **contents):
        for name, content in contents.items():
            self.write(f"archive/{name}/x.dat", f"LEVEL {content}")

    def run(self, *words, out="one"):
        return self.cli("run", "r.yaml", *words, "--plugin", "lab.py", "--out", out)

    def batch(self, *words, out="out", data=("archive/*",)):
        return self.cli("batch", "r.yaml", *data, "--plugin", "lab.py", "--out", out, *words)

    def started(self, *words, out="out", **options):
        """Start a batch as a process of its own."""
        call = ["batch", "r.yaml", "archive/*", "--plugin", "lab.py", "--out", out, *words]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-m", "proofmass", *call], **pipes, **options)

    def index(self, out="out"):
        with (self.folder / out / "index.csv").open(encoding="utf-8-sig", newline="") as stream:
            return {row["dataset"]: row for row in csv.DictReader(stream)}

    def statuses(self, out="out"):
        return {name: row["status"] for name, row in self.index(out).items()}

    def redone(self, *words, **options):
        """Run a batch, and give the reason for each dataset that was not left unchanged."""
        done = self.batch(*words, **options)
        assert done.status == 0, done.err
        rows = self.index(options.get("out", "out"))
        return {name: row["reason"] for name, row in rows.items() if row["status"] != "unchanged"}

    def install(self, version, site="site", source=PLUGIN):
        """Lay the plugin out as an installed distribution, and give its folder."""
        self.write(f"{site}/lab.py", source)
        about = f"Metadata-Version: 2.1\nName: lab\nVersion: {version}\n"
        self.write(f"{site}/lab-0.dist-info/METADATA", about)
        self.write(f"{site}/lab-0.dist-info/entry_points.txt", "[proofmass]\nlab = lab\n")
        return self.folder / site

    def until(self, condition, seconds=240):
        end = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < end, "it never happened"
            time.sleep(0.05)
        return found

    def waiting(self):
        """Give the process id of each worker at the gate, with that of its parent."""
        return [tuple(map(int, p.name.split(".")[1:])) for p in self.folder.glob("gate.*")]


@pytest.fixture
def lab(tmp_path, cli):
    yield Lab(tmp_path, cli)
    (tmp_path / "gate").touch()


@pytest.fixture
def installed(lab, monkeypatch):
    """Install the plugin for this process and its workers; call it again to change the source."""

    def install(version="1.0", source=PLUGIN):
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.syspath_prepend(lab.install(version, source=source))
        sys.modules.pop("lab", None)

    install.source = PLUGIN
    yield install
    sys.modules.pop("lab", None)


class InlinePool:
    """Does a worker's tasks in this process, which spares its start."""

    registry = None  # a test that runs very many batches sets one for all

    def __init__(self, setup, cores, tasks):
        self.session = pickle.loads(setup["plan"]), self.registry or Registry(setup["plugins"])

    def map(self, function, items):
        return ((item, function(*self.session, item)) for item in items)

    def close(self):
        pass


@pytest.fixture
def inline(monkeypatch):
    monkeypatch.setattr("proofmass.runner.batch.api.LocalPool", InlinePool)


@pytest.fixture
def bare(monkeypatch):
    """Run as if no plugin had a renderer."""
    monkeypatch.setattr(Registry, "renderer", lambda self: None)
