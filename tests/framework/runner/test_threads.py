"""Linear algebra runs on one thread in a caller's process, whose own limits come back."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import pytest
import scipy.linalg  # noqa: F401
import threadpoolctl

from proofmass.runner.threads import ONE_THREAD, one_thread

LATE_SCIPY = """
from threadpoolctl import threadpool_info
from proofmass.runner.threads import one_thread
def limits():
    return sorted(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")
with one_thread():
    import scipy.linalg
    print(limits())
print(limits())
"""


def limits():
    return {
        one["num_threads"] for one in threadpoolctl.threadpool_info() if one["user_api"] == "blas"
    }


@pytest.fixture
def three_threads():
    """Limits of 3, set as the environment would: by no thread that is still alive."""
    if not (before := limits()):
        pytest.skip("threadpoolctl cannot limit this BLAS")

    def set_limits(count):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpoolctl.threadpool_limits, count, "blas").result()

    set_limits(3)
    try:
        if limits() != {3}:
            pytest.skip("this BLAS has no limit for the whole process")
        yield
    finally:
        set_limits(max(before))


def test_the_limits_come_back_after_a_failure(three_threads):
    with pytest.raises(KeyError), one_thread():
        assert limits() == {1}
        raise KeyError
    assert limits() == {3}


def test_a_callers_own_use_of_threadpoolctl_holds(three_threads):
    with threadpoolctl.threadpool_limits(2, "blas"):
        with one_thread():
            assert limits() == {1}
        assert limits() == {2}
    assert limits() == {3}


@contextmanager
def overlapping_runs():
    """Give two threads, of which the first has begun and ended a run within the second's."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        early, late = one_thread(), one_thread()
        first.submit(early.__enter__).result()
        second.submit(late.__enter__).result()
        first.submit(early.__exit__, None, None, None).result()
        yield first, second, lambda: second.submit(late.__exit__, None, None, None).result()


def test_the_last_of_overlapping_runs_restores_the_limits(three_threads):
    with overlapping_runs() as (_, second, end):
        assert second.submit(limits).result() == {1}
        end()
        assert limits() == {3}


class PerThread(threading.local):
    """Stands for threadpoolctl's control of a BLAS with a limit for each thread, such as MKL."""

    count = 4

    def select(self, **which):
        return self

    def info(self):
        return [{"filepath": "mkl", "num_threads": self.count}]

    def limit(self, limits):
        before, self.count = self.count, limits
        return self.restoring(before) if before != limits else nullcontext()

    @contextmanager
    def restoring(self, count):
        yield
        self.count = count


def test_a_limit_for_each_thread_is_set_and_restored_in_each(monkeypatch):
    blas = PerThread()
    monkeypatch.setattr(threadpoolctl, "ThreadpoolController", lambda: blas)
    with overlapping_runs() as (*threads, end):
        assert [one.submit(lambda: blas.count).result() for one in threads] == [4, 1]
        end()
        assert [one.submit(lambda: blas.count).result() for one in threads] == [4, 4]


def test_a_blas_that_scipy_loads_within_a_run_is_held_too():
    environment = os.environ | dict.fromkeys([*ONE_THREAD, "OMP_NUM_THREADS"], "2")

    def printed(code):
        output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
        return output.splitlines()

    free, _ = printed(LATE_SCIPY.replace("with one_thread():", "if True:"))
    if "2" not in free:
        pytest.skip("this BLAS has one thread anyway")
    assert printed(LATE_SCIPY) == [free.replace("2", "1"), free]


def test_a_library_path_that_the_locale_cannot_spell_stops_no_run(monkeypatch):
    from proofmass.runner import threads

    monkeypatch.setattr("threadpoolctl.ThreadpoolController", lambda: "Büro".encode("ascii"))
    with pytest.raises(KeyError), threads.one_thread():
        raise KeyError("from the run itself")
