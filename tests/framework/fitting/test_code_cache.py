"""Compiled code is kept between processes, and only while all of its source stays the same."""

import importlib
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pytest

from proofmass.fitting import code_cache, compiled, kalman_steps
from proofmass.fitting.code_key import NoKeyError, code_key

PACKAGE = {
    "__init__": "",
    "unrelated": "NOTE = 1",
    "constants": """
import collections, enum
import numpy as np
GAIN = 2.0
OFFSET = 10.0
TABLE = np.zeros(2000)
TABLE[1000] = 0.0
Pair = collections.namedtuple("Pair", "low high")
class Mode(enum.IntEnum):
    PLAIN = 0
""",
    "inner": """
from numba.extending import register_jitable
from proofmass.fitting import compiled
from rig.constants import GAIN
@register_jitable
def plain(x):
    return x + 0.0
@compiled(fastmath={"nsz", "arcp", "contract"})
def scale(x, extra=0.0):
    return GAIN * plain(x) + extra
""",
    "middle": """
from proofmass.fitting import compiled
from rig import inner
@compiled(_nrt=False, forceinline=True)
def relay(x):
    return inner.scale(x)
""",
    "outer": """
import rig.constants, rig.unrelated
from proofmass.fitting import compiled
from rig.constants import TABLE, Mode, Pair
from rig.middle import relay
@compiled
def reduce(x):
    return relay(x) + rig.constants.OFFSET + TABLE[1000] + Pair(0, 5).low + Mode.PLAIN.value + LATE
LATE = 0.0
""",
}
CALL = """
from rig.outer import reduce
print([reduce(1.0), len(reduce.stats.cache_hits)])
"""
COMPILED, LOADED = 0, 1


class Rig:
    """A package whose compiled function depends on three other files."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "rig").mkdir()
        for name, text in PACKAGE.items():
            (folder / "rig" / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        """Change a file, but not its time stamp."""
        path = self.folder / "rig" / f"{name}.py"
        text, before = path.read_text(), path.stat()
        assert old in text
        path.write_text(text.replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def run(self, first="", code=CALL):
        environment = os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONHASHSEED": "random"}
        command = [sys.executable, "-B", "-c", f"{first}\n{code}"]
        output = subprocess.check_output(command, cwd=self.folder, env=environment, text=True)
        return json.loads(output)

    def imported(self, name="outer"):
        """Import it anew in this process, which is quicker."""
        self.forget()
        importlib.invalidate_caches()
        return importlib.import_module(f"rig.{name}")

    def forget(self):
        for name in ("rig", *(f"rig.{name}" for name in PACKAGE)):
            sys.modules.pop(name, None)

    def key(self):
        return code_key(self.imported().reduce, (), ())

    def entries(self, function=""):
        return sorted(path for path in self.folder.rglob("*.nbi") if function in path.name)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    rig = Rig(tmp_path)
    yield rig
    rig.forget()


def test_code_is_kept_until_a_file_that_it_depends_on_changes(rig):
    assert rig.run() == [12, COMPILED]
    rig.edit("unrelated", "1", "2")
    os.utime(rig.folder / "rig/outer.py", (1e9, 1e9))
    assert rig.run() == [12, LOADED]
    rig.edit("inner", "GAIN * plain", "GAIN + plain")
    assert rig.run() == [13, COMPILED]
    rig.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
    assert rig.run() == [14, COMPILED]


@pytest.mark.parametrize(
    "edit",
    [
        ("constants", "OFFSET = 10.0", "OFFSET = 11.0"),
        ("constants", "OFFSET = 10.0", "OFFSET = 10"),
        ("constants", "TABLE[1000] = 0.0", "TABLE[1000] = 1.0"),
        ("constants", "low high", "high low"),
        ("constants", "PLAIN = 0", "PLAIN = 1"),
        ("inner", "x + 0.0", "x + 1.0"),
        ("inner", "extra=0.0", "extra=1.0"),
        ("inner", '"nsz", ', ""),
        ("outer", "LATE = 0.0", "LATE = 1.0"),
    ],
    ids=lambda edit: edit[1],
)
def test_the_key_follows(rig, edit):
    before = rig.key()
    rig.edit("constants", "GAIN =", "UNUSED = 1\nGAIN =")
    assert rig.key() == before
    rig.edit(*edit)
    assert rig.key() != before


def test_the_key_follows_options_closures_and_the_fields_of_arguments(rig):
    def key(gain, **options):
        return code_key(compiled(lambda x: gain * x, **options), (), ())

    assert key(1) == key(1)
    assert len({key(1), key(2), key(1, fastmath=True)}) == 3

    def argument_key():
        import numba

        pair = numba.typeof(rig.imported("constants").Pair(1, 2))
        return code_key(compiled(lambda pair: pair.low), (pair,), ())

    before = argument_key()
    rig.edit("constants", "low high", "high low")
    assert argument_key() != before


def test_code_is_not_kept_once_a_constant_changes_within_a_process(rig):
    change = "from rig import inner, middle; middle.relay(1.0); inner.GAIN = 3.0"
    assert rig.run(change) == [12, COMPILED]  # numba froze the gain of 2
    rig.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
    assert rig.run() == [13, COMPILED]


def test_what_cannot_be_described_has_no_key():
    unknown = object()
    with pytest.raises(NoKeyError):
        code_key(compiled(lambda: unknown), (), ())


def test_every_shipped_function_has_a_key():
    from numba.extending import is_jitted

    import proofmass_plugins

    functions = set()
    for package in (Path(code_cache.__file__).parents[1], Path(proofmass_plugins.__path__[0])):
        for path in package.rglob("*.py"):
            if (
                re.search(r"import compiled|@loop", path.read_text("utf-8"))
                and path.stem != "__init__"
            ):
                name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
                functions |= set(filter(is_jitted, vars(importlib.import_module(name)).values()))
    assert len({code_key(function, (), ()) for function in functions}) == len(functions) > 20


ONE_FILE = """
from proofmass import fitting
@fitting.compiled
def track(*arguments):
    return fitting.kalman_update(*arguments)
"""


def test_a_plugins_key_follows_the_kalman_filter(monkeypatch):
    def key():
        monkeypatch.setattr("proofmass.fitting.code_key._first_digests", {})
        names = {"__name__": "plugin"}
        exec(ONE_FILE, names)
        return code_key(names["track"], (), ())

    before = key()
    assert key() == before
    monkeypatch.setattr(kalman_steps, "update", kalman_steps.predict)
    assert key() != before


def test_a_one_file_plugin_keeps_its_code(rig):
    (rig.folder / "lab.py").write_text(
        "import proofmass\n"
        "from proofmass.fitting import compiled\n"
        "from rig.middle import relay\n"
        "twice = compiled(lambda x: 2 * relay(x))\n"
        "print([twice(1.0), len(twice.stats.cache_hits)])\n"
    )
    load = "from proofmass.plugin.registry import Registry; Registry(['lab.py'])"
    assert rig.run(code=load) == [4, COMPILED]
    assert rig.run(code=load) == [4, LOADED]
    rig.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
    assert rig.run(code=load) == [6, COMPILED]


def scaled(rig):
    scale = rig.imported("inner").scale
    return [scale(1.0), len(scale.stats.cache_hits)]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:1000] + bytes(1000) + content[2000:],
    ],
    ids=["empty", "truncated", "zeroed"],
)
def test_a_damaged_entry_heals(rig, damage):
    scaled(rig)
    (entry,) = rig.entries()
    entry.write_bytes(damage(entry.read_bytes()))
    assert scaled(rig) == [2, COMPILED]
    assert scaled(rig) == [2, LOADED]


def test_a_full_disk_costs_only_time(rig, monkeypatch):
    def write_part(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    scaled(rig)
    before = rig.entries()
    rig.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
    monkeypatch.setattr(Path, "write_bytes", write_part)
    assert scaled(rig) == scaled(rig) == [3, COMPILED]
    assert rig.entries() == before


def test_no_folder_to_write_to_costs_only_time(rig, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "makedirs", refuse)
    assert scaled(rig) == [2, COMPILED]
    assert rig.entries() == []


def test_stale_entries_are_deleted(rig, monkeypatch):
    monkeypatch.setattr(code_cache, "MOST_ENTRIES", 2)
    rig.imported("middle").relay(1.0)
    (idle,) = rig.entries("relay")
    foreign = idle.with_name("other.f-1.py311.nbi")
    foreign.touch()
    for path in (idle, foreign):
        os.utime(path, (time.time() - code_cache.MOST_IDLE_SECONDS - 60,) * 2)
    for gain in (2, 3, 4):
        rig.edit("constants", f"GAIN = {gain}", f"GAIN = {gain + 1}")
        assert scaled(rig) == [gain + 1, COMPILED]
    assert scaled(rig) == [5, LOADED]
    assert len(rig.entries("scale")) == 2
    assert foreign.exists() and not idle.exists()


@pytest.mark.parametrize(
    "removal",
    [
        "del numba.core.caching.FunctionCache",
        "del numba.core.caching.CompileResultCacheImpl.reduce",
        "options = numba.core.cpu.CPUTargetOptions; options._nrt = options.forceinline = None",
    ],
    ids=["cache", "serialising", "options"],
)
def test_numbas_private_parts_may_be_missing(rig, removal):
    call = "from rig.middle import relay; print(relay(1.0))"
    assert rig.run(f"import numba.core.ccallback, numba.core.cpu; {removal}", call) == 2


def test_division_by_zero_is_as_in_numpy():
    assert compiled(lambda x: 1 / x)(0.0) == np.inf


LOAD = """
import sys
import numpy as np
from rig.outer import filled, reduce
print([reduce(1.0) + float(filled(2).sum()), int("numba.np.linalg" in sys.modules)])
"""


def test_loading_starts_only_what_the_code_needs_of_numba(rig):
    allocating = "import numpy as np\nfilled = compiled(lambda n: np.ones(n))\nLATE = 0.0"
    rig.edit("outer", "LATE = 0.0", allocating)
    assert rig.run(code=LOAD) == [14, 1]
    assert rig.run(code=LOAD) == [14, 0]
    unknown = "del numba.core.runtime.rtsys"
    assert rig.run(f"import numba.core.runtime; {unknown}", LOAD) == [14, 1]


@pytest.mark.parametrize("private_parts", [True, False])
def test_a_part_is_compiled_once_for_all_constants(private_parts, monkeypatch):
    if not private_parts:
        monkeypatch.setitem(sys.modules, "proofmass.fitting.code_parts", None)
    part = compiled(lambda x, n: x * n, no_cpython_wrapper=True)
    whole = compiled(lambda x: part(x, 2) + part(x, 3))
    whole._cache.flush()
    assert whole(1.0) == 5
    if private_parts:
        assert [type(one.library).__name__ for one in part.overloads.values()] == ["_PartLibrary"]


def _missing(*_):
    raise AttributeError("this numba has no such private part")


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("_PartLibrary.__init__", _missing),
        ("_PartLibrary._optimize_final_module", _missing),
        ("_PartLibrary._get_module_for_linking", _missing),
        ("_PartLibrary._shared_module", property(lambda self: None, lambda self, module: None)),
        ("types", None),
    ],
    ids=["library", "optimising", "linking", "shared module", "types"],
)
def test_a_part_still_runs_if_numba_differs_as_it_compiles(name, changed, monkeypatch):
    monkeypatch.setattr(f"proofmass.fitting.code_parts.{name}", changed, raising=False)
    part = compiled(lambda x, n: x * n, no_cpython_wrapper=True, forceinline=True)
    whole = numba.njit(lambda x: part(x, 2) + part(x, 3))
    assert whole(1.0) == 5
    libraries = {type(one.library).__name__ for one in part.overloads.values()}
    assert libraries == {"_PartLibrary" if name == "types" else "JITCodeLibrary"}
