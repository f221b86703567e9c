"""Work in threads gives what a plain loop gives, whatever the number of cores."""

import os
import threading

import numpy as np
import pytest

from proofmass import DataError, UsageError, cores
from proofmass.fitting import in_parallel
from proofmass.plugin.registry import Registry
from proofmass.runner.state import lone_context


@pytest.fixture(params=[1, 2, 5])
def any_cores(request, monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: request.param)


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 2)


def codes(ctx):
    return [warning.code for warning in ctx._state.warnings]


def source(ctx, count, fault=False):
    for number in range(count):
        ctx.warn(f"taken_{number}", "")
        yield number
    ctx.warn("ended", "")
    if fault:
        raise DataError("the source failed")


@pytest.mark.usefixtures("any_cores")
@pytest.mark.parametrize("count", [0, 1, 2, 9])
def test_values_and_warnings_come_in_the_order_of_a_loop(count):
    ctx = lone_context(Registry())

    def square(number):
        ctx.warn(f"worked_{number}", "")
        return number**2

    for number, value in enumerate(in_parallel(square, source(ctx, count))):
        assert value == number**2
        ctx.warn(f"used_{number}", "")
    stages = [f"{stage}_{n}" for n in range(count) for stage in ("taken", "worked", "used")]
    assert codes(ctx) == [*stages, "ended"]


@pytest.mark.usefixtures("any_cores")
def test_the_first_error_is_raised_and_later_work_leaves_no_warning():
    ctx = lone_context(Registry())

    def fail(number):
        if number:
            raise DataError(f"{number} failed")

    with pytest.raises(DataError, match="1 failed"):
        list(in_parallel(fail, source(ctx, 3, fault=True)))
    assert codes(ctx) == ["taken_0", "taken_1"]


@pytest.mark.usefixtures("any_cores")
def test_a_fault_of_the_source_comes_after_its_items():
    values = []
    with pytest.raises(DataError, match="source failed"):
        values.extend(in_parallel(abs, source(lone_context(Registry()), 3, fault=True)))
    assert values == [0, 1, 2]


@pytest.mark.usefixtures("two_cores")
def test_two_calls_run_at_once_and_start_no_further_threads():
    both = threading.Barrier(2, timeout=60)

    def threads_within(_):
        both.wait()
        return set(in_parallel(lambda _: threading.get_ident(), range(4)))

    first, second = in_parallel(threads_within, range(2))
    assert len(first) == len(second) == 1 and first != second


@pytest.mark.usefixtures("any_cores")
def test_numpy_s_error_state_holds_in_the_threads():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        list(in_parallel(np.log, [1.0, 0.0]))


def test_the_variable_limits_the_cores_and_cannot_add_any(monkeypatch):
    monkeypatch.setenv("PROOFMASS_CORES", "1")
    assert cores.usable_cores() == 1
    monkeypatch.setenv("PROOFMASS_CORES", "9999")
    assert cores.usable_cores() <= os.cpu_count()


@pytest.mark.parametrize("text", ["0", "all", "-1"])
def test_a_wrong_number_of_cores_is_named(monkeypatch, text):
    monkeypatch.setenv("PROOFMASS_CORES", text)
    with pytest.raises(UsageError, match="PROOFMASS_CORES"):
        cores.usable_cores()
