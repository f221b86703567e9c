"""Batches on a real Dask scheduler and workers, all started here on loopback."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, lab):
        self.lab, self.processes = lab, []

    def start(self, *words, site):
        home = self.lab.folder / f"node{len(self.processes)}"
        home.mkdir()
        # Threads that would change the last bits, if they reached the numbers.
        environment = os.environ | {"PYTHONPATH": str(site), "OPENBLAS_NUM_THREADS": "2"}
        with (home / "log").open("w") as log:
            command = [sys.executable, "-m", "dask", *map(str, words), *LOOPBACK]
            self.processes.append(subprocess.Popen(command, cwd=home, env=environment, stderr=log))
        return home / "log"

    def scheduler(self):
        file = self.lab.folder / "scheduler.json"
        self.start("scheduler", "--port", 0, "--scheduler-file", file, site="")
        self.lab.until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def workers(self, *sites):
        options = ["--nthreads", 1, "--no-nanny", "--local-directory", "."]
        logs = [self.start("worker", self.address, *options, site=site) for site in sites]
        self.lab.until(lambda: all("Registered to" in log.read_text() for log in logs))

    def batch(self, out="out"):
        return ["batch", "r.yaml", "archive/*", "--scheduler", self.address, "--out", out]


@pytest.fixture
def cluster(lab):
    cluster = Cluster(lab)
    try:
        cluster.scheduler()
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def test_a_worker_killed_midway_changes_no_result(lab, cluster):
    cluster.workers("", "")
    gate = lab.folder / "gate"
    lab.datasets(a=1, b=2, c=f"3 wait {gate}", d="4 crash", e=5, f="junk", g=7)
    with lab.started("--scheduler", cluster.address) as process:
        try:
            host = lab.until(lab.waiting)[0][1]
            next(worker for worker in cluster.processes if worker.pid == host).kill()
            lab.until(lambda: len(lab.waiting()) == 2)
        finally:
            gate.touch()
        process.communicate()
    assert process.returncode == 1
    assert [name for name, status in lab.statuses().items() if status != "done"] == ["d", "f"]
    assert sum(process.poll() is None for process in cluster.processes) == 2
    lab.batch("--jobs", 2, out="local")
    for name in ("index.csv", "index.html", *(f"{name}/result.h5" for name in "abceg")):
        assert Path("out", name).read_bytes() == Path("local", name).read_bytes()
    assert lab.cli("replay", "out/c", "--data", "archive", "--plugin", "lab.py").status == 0


def test_a_worker_with_another_plugin_version_is_refused(lab, cluster, installed):
    installed("1.0")
    wrong = lab.install("2.0", "other", installed.source.replace("gain * sum", "2 * sum"))
    lab.datasets(a=1, b=2, c=3, d=4)
    # The first joins only after the batch has begun, so that its tasks must find it out.
    command = [sys.executable, "-m", "proofmass", *cluster.batch()]
    environment = os.environ | {"PYTHONPATH": str(lab.folder / "site")}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        while (line := process.stderr.readline()) and "no workers yet" not in line:
            pass
        cluster.workers(wrong)
        errors = process.communicate()[1]
    assert process.returncode == 2
    assert "the plugin lab is 2.0 there, and 1.0 here" in errors
    assert set(lab.statuses().values()) == {"not run"}
    cluster.workers(lab.folder / "site")
    done = lab.cli(*cluster.batch())
    assert (done.status, "was refused" in done.err) == (0, True)
    assert [row["fit.value (V)"] for row in lab.index().values()] == ["1.0", "2.0", "3.0", "4.0"]


def test_a_lost_scheduler_ends_the_batch_with_its_index(lab, cluster):
    cluster.workers("")
    lab.datasets(a=1, b=f"2 wait {lab.folder / 'gate'}")
    environment = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
    with lab.started("--scheduler", cluster.address, "--jobs", "1", env=environment) as process:
        lab.until(lab.waiting)
        cluster.processes[0].kill()
        errors = process.communicate()[1]
    assert (process.returncode, "scheduler was lost" in errors) == (1, True), errors
    assert lab.statuses() == {"a": "done", "b": "not run"}


def test_an_address_without_a_scheduler_is_a_wrong_call(lab, monkeypatch):
    monkeypatch.setattr("proofmass.runner.batch.cluster._CONNECT_SECONDS", 1)
    lab.datasets(a=1)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        done = lab.batch("--scheduler", f"tcp://127.0.0.1:{own.getsockname()[1]}")
    assert (done.status, "no Dask scheduler answers" in done.err) == (2, True)
