"""Batches with real worker processes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import proofmass

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def test_workers_give_the_bits_of_a_single_run(lab, bare):
    lab.datasets(a="1 chatter", b=2, c=3)
    rows = proofmass.batch("r.yaml", "archive/*", out="out", plugins="lab.py", jobs=2)
    assert [(row.dataset, row.status) for row in rows] == [(name, "done") for name in "abc"]
    lab.run("archive/b")
    for name in ("summary.json", "result.h5"):
        assert Path("out/b", name).read_bytes() == Path("one", name).read_bytes()
    assert lab.cli("replay", "out/c", "--data", "archive", "--plugin", "lab.py").status == 0


@pytest.mark.slow
def test_a_callers_blas_threads_do_not_change_a_result(lab):
    lab.datasets(a=1)
    call = "proofmass.run('r.yaml', 'archive/a', plugins='lab.py', out=sys.argv[1])"
    code = f"import proofmass, sys; {call}"
    for threads in "12":
        environment = os.environ | {"OPENBLAS_NUM_THREADS": threads, "OMP_NUM_THREADS": threads}
        subprocess.run([sys.executable, "-c", code, threads], env=environment, check=True)
    assert proofmass.diff("1", "2").identical


@pytest.mark.slow
def test_a_dataset_that_crashes_or_hangs_its_worker_fails_alone(lab):
    lab.datasets(a=1, b="2 crash", c=3, d="4 hang", e="5 exit", f=6)
    lab.write("numpy.py", "raise SystemExit('code from the working folder ran')")
    assert lab.batch("--jobs", 1, "--timeout", 5).status == 1
    assert [name for name, status in lab.statuses().items() if status == "done"] == list("acf")
    rows = lab.index()
    assert "crashed" in rows["b"]["reason"]
    assert "timed out after 5 s" in rows["d"]["reason"]
    assert "SystemExit" in rows["e"]["reason"]


def gone(pid):
    import psutil

    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@posix
@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_batch_loses_nothing_and_the_next_completes_it(lab, name):
    lab.datasets(a=1, b=2, c=f"3 wait {lab.folder / 'gate'}", d=4)
    # A test runner in the background ignores Ctrl-C, which its children would inherit.
    hear = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with lab.started("--jobs", "1", preexec_fn=hear) as process:
        lab.until(lambda: lab.waiting() and Path("out/b").exists())
        assert "b: done" in process.stdout.readline() + process.stdout.readline()
        process.send_signal(getattr(signal, name))
        errors = process.communicate()[1]
    lab.until(lambda: gone(lab.waiting()[0][0]))
    assert sorted(path.name for path in Path("out").glob("[!.]*/") if path.is_dir()) == ["a", "b"]
    if name != "SIGKILL":
        assert (process.returncode, "Traceback" in errors) == (130, False)
        assert list(lab.statuses().values()) == ["done", "done", "not run", "not run"]
        assert "not run" in Path("out/index.html").read_text("utf-8")
    Path("gate").touch()
    assert lab.redone("--jobs", 1) == {"c": "new", "d": "new"}
    assert not Path("out/.proofmass-work").exists()


@posix
@pytest.mark.slow
def test_a_result_that_does_not_fit_the_disk_leaves_nothing(lab):
    import resource

    lab.datasets(a=1, b=2, c=3)
    lab.write("archive/b/proofmass.yaml", "fit.bulk: 100000")
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))  # noqa: E731
    with lab.started("--jobs", "1", preexec_fn=limit) as process:
        process.communicate()
    assert process.returncode == 1
    assert lab.statuses() == {"a": "done", "b": "failed", "c": "done"}
    assert "free some space" in lab.index()["b"]["reason"]
    assert not Path("out/b").exists()
    assert lab.redone() == {"b": "new"}


@posix
@pytest.mark.slow
@pytest.mark.parametrize("room", [1000, 500_000])
def test_a_full_disk_while_samples_are_stored_is_a_plain_error(lab, room):
    import resource

    long = "def long() -> Recording: return Recording.from_arrays({'x': np.ones(10**6)})"
    lab.edit("lab.py", "def obey", f"@step(version=1)\n{long}\n\ndef obey")
    lab.write("r.yaml", "recipe: 1\nsteps: [{use: long}]")
    done = subprocess.run(
        [sys.executable, "-m", "proofmass", "run", "r.yaml", "--plugin", "lab.py"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.startswith("error: cannot write")) == (1, True)
    assert sorted(path.name for path in Path().iterdir()) == ["lab.py", "r.yaml"]


@pytest.mark.slow
def test_a_second_batch_on_one_folder_waits_for_the_first(lab):
    lab.datasets(a=1, b=f"2 wait {lab.folder / 'gate'}")
    with lab.started("--jobs", "1") as first:
        lab.until(lab.waiting)
        with lab.started() as second:
            said = second.stderr.readline()
            Path("gate").touch()
            outputs = [process.communicate()[0] for process in (first, second)]
    assert "another batch is writing" in said
    assert "2 done, 0 unchanged, 0 failed" in outputs[0]
    assert "0 done, 2 unchanged, 0 failed" in outputs[1]


@pytest.mark.parametrize(("datasets", "jobs", "cores"), [(4, 2, "1"), (1, 2, "2"), (2, 5, "2")])
def test_the_workers_share_the_cores(lab, datasets, jobs, cores):
    lab.datasets(**dict.fromkeys("abcd"[:datasets], 1))
    lab.edit("lab.py", '"tag": tag', '"tag": __import__("os").environ["PROOFMASS_CORES"]')
    assert lab.batch("--jobs", jobs).status == 0
    assert proofmass.load("out/a")["fit"].diagnostics["tag"] == cores
