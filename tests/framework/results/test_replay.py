import json
import pickle
import shutil
from importlib import metadata
from pathlib import Path

import h5py
import numpy as np
import pytest

import proofmass

STREAM = '''
import numpy as np
from proofmass import *

@step(version=1)
def wave(ctx: Context, *, top: float = np.inf, span: tuple[int, int] = (0, 200_000)) -> Recording:
    """Make samples from no data."""
    x = np.minimum(ctx.rng.normal(size=span[1]), top)
    x[5] = np.nan
    x[-1] += 0.0
    return Recording.from_arrays({"x": x}, "V", rate=10)

@step(version=1)
def dump(recording: Recording, ctx: Context) -> None:
    """Write the samples, with a heading from the provenance."""
    ctx.output("x.bin").write_bytes(ctx.result().recipe.encode() + recording["x"].tobytes())
'''


def replay(lab, *words, result="one"):
    return lab.cli("replay", result, "--plugin", "lab.py", *words)


def rewrite(path, change):
    with h5py.File(path, "a") as file:
        provenance = json.loads(file["provenance"][()])
        change(provenance)
        del file["provenance"]
        file["provenance"] = json.dumps(provenance)


def test_only_the_result_and_the_raw_files_are_needed_under_any_name(lab):
    for name, text in {"b.dat": "LEVEL 5", "a.dat": "LEVEL 4", "twin.dat": "LEVEL 0"}.items():
        lab.write(f"raw/{name}", text)
    lab.write("raw/twin2.dat", "LEVEL 0")
    lab.write("raw/notes.md", "never read")
    lab.write("raw/proofmass.yaml", "serial: 007\nseed: 3\nfit.tag: '0123'")
    assert lab.run("raw/b.dat", "raw").status == 0
    Path("store/deep").mkdir(parents=True)
    for number, name in enumerate(["a.dat", "b.dat", "twin.dat"]):
        Path("raw", name).rename(f"store/deep/{9 - number}.bin")
    lab.write("store/a.dat", "LEVEL 9")
    Path("one/result.h5").rename("old.h5")
    Path("lab.py").rename("renamed.py")
    shutil.rmtree("raw")
    Path("r.yaml").unlink()
    done = lab.cli("replay", "old.h5", "--data", "store", "--plugin", "renamed.py", "--out", "new")
    assert done.out.startswith("reproduced"), done.out + done.err
    assert Path("new/summary.json").read_bytes() == Path("one/summary.json").read_bytes()
    assert "unlucky" in Path("new/summary.json").read_text()
    assert proofmass.load("new").provenance["about"] == {"serial": "007"}


def test_a_result_never_causes_code_to_be_loaded(lab):
    lab.datasets(a=1)
    lab.run("archive/a")
    shutil.copy("lab.py", "one/lab.py")
    done = lab.cli("replay", "one")
    assert (done.status, "pass --plugin lab.py" in done.err) == (2, True)


@pytest.mark.parametrize("table", ["tables", "tables/sub/t.txt"])
def test_files_and_folders_of_options_are_found_again(lab, table):
    lab.datasets(a=1)
    for name, text in {"sub/t.txt": "10", "u.txt": "200", "unread.md": "x"}.items():
        lab.write(f"tables/{name}", text)
    lab.run("archive/a", "--set", f"table={table}")
    Path("other").mkdir()
    Path("tables/sub/t.txt").rename("other/1")
    Path("tables/u.txt").rename("other/2")
    lab.write("other/later.txt", "5")
    done = replay(lab, "--data", "archive", "--data", "other")
    assert done.out.startswith("reproduced"), done.err


def test_a_file_may_be_both_data_and_option(lab):
    lab.write("t.txt", "5")
    lab.edit("lab.py", "if f.named or", "if")
    lab.run("t.txt", "--set", "table=t.txt")
    assert proofmass.load("one")["fit"]["value"].value == 5
    assert replay(lab).status == 0


def test_defaults_are_those_of_then_and_a_new_option_takes_its_own(lab):
    lab.datasets(a=1)
    lab.run("archive/a")
    lab.edit("lab.py", "gain: float = 1.0", "extra: int = 4, gain: float = 5.0")
    lab.edit("lab.py", "float | None = None", "float | None = 'new'")
    lab.edit("lab.py", ", bulk: int = 0", "")
    lab.edit("lab.py", "np.zeros(bulk)", "np.zeros(0), 'more': 1")
    done = replay(lab)
    assert done.status == 0, done.out
    for line in ("fit.extra was absent, is 4", "fit.bulk was 0, is absent", "diagnostics.more"):
        assert line in done.out
    lab.edit("lab.py", "extra: int = 4", "extra: int")
    done = replay(lab)
    assert (done.status, "--requirements" in done.err) == (2, True)


def test_it_lists_what_differs_and_how_far_the_results_moved(lab):
    lab.datasets(a=1)
    lab.run("archive/a")
    rewrite("one/result.h5", lambda provenance: provenance["libraries"].update(numpy="1.0"))
    assert replay(lab).status == 0
    lab.edit("lab.py", "@step(version=1)", "@step(version=2)")
    lab.edit("lab.py", "gain * sum", "0.25 + gain * sum")
    done = replay(lab)
    assert done.status == 1
    for line in ("library numpy was 1.0", "lab:level: version was 1, is 2", "shift is 2.5 u"):
        assert line in done.out


def test_the_last_bit_counts(lab):
    lab.datasets(a=1)
    lab.run("archive/a")
    lab.edit("lab.py", "gain * sum", "(1 + 2**-52) * sum")
    assert not proofmass.replay("one", "archive", plugins="lab.py").reproduced


def test_a_changed_input_is_taken_by_name_only_where_that_is_unambiguous(lab):
    lab.datasets(a=1, b=7)
    lab.run("archive/a")
    lab.datasets(a=2)
    done = replay(lab, "--data", "archive/a")
    assert (done.status, "input x.dat has other content" in done.out) == (1, True)
    done = replay(lab, "--data", "archive")
    assert (done.status, "cannot be found\n  x.dat: 7 bytes" in done.err) == (1, True)


@pytest.mark.parametrize(
    ("steps", "line"),
    [("{use: wave}", "wave.x differs by up to 0.5"), ("{use: wave}, {use: dump}", "file x.bin")],
)
def test_samples_count_whether_stored_or_only_exported(lab, steps, line):
    lab.write("lab.py", STREAM)
    lab.write("r.yaml", f"recipe: 1\nsteps: [{steps}]")
    lab.run()
    assert replay(lab).out.startswith("reproduced")
    lab.edit("lab.py", "+= 0.0", "+= 0.5")
    done = replay(lab)
    assert (done.status, line in done.out) == (1, True)


def test_diff_gives_shifts_in_units_of_the_uncertainty(lab):
    lab.datasets(a=1, b=2)
    lab.run("archive/a")
    lab.run("archive/a", "--set", "gain=1.5", out="two")
    lab.run("archive/b", out="three")
    lab.run("archive/a", "--set", "serial=S", out="four")
    done = lab.cli("diff", "one", "two/result.h5")
    assert (done.status, "recipe: fit.gain was 1.0, is 1.5" in done.out) == (1, True)
    assert proofmass.diff("one", "two").largest.in_u == pytest.approx(5)
    assert proofmass.diff("one", "three").largest.in_u == pytest.approx(10 / np.sqrt(2))
    done = lab.cli("diff", "one", "four")
    assert (done.status, "serial was absent, is S" in done.out) == (0, True)
    assert lab.cli("diff", "one", "nothing").status == 2


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("[[0.01]]", "[[0.04]]", "their uncertainties are not"),
        ('Quantity(value, "V")', 'Quantity(value, "mV")', "in V, is 1 values in mV"),
        ('Quantity(value, "V")', 'Quantity(np.nan, "V")', "undetermined"),
        ("return estimate", "return Table({'a': [1]})", "fit is of another kind"),
        ('"power"', '"energy"', "fit.power is gone"),
        ('"tag": tag', '"tag": [{"a": 1}]', "fit.diagnostics.tag"),
    ],
)
def test_diff_misses_no_kind_of_change(lab, old, new, line):
    lab.datasets(a=1)
    lab.run("archive/a")
    lab.edit("lab.py", old, new)
    lab.edit("lab.py", "-> Estimate", "-> Estimate | Table")
    lab.run("archive/a", out="two")
    done = lab.cli("diff", "one", "two")
    assert (done.status, line in done.out) == (1, True), done.out + done.err


def test_a_result_gives_its_pinned_requirements(lab):
    lab.datasets(a=1)
    lab.run("archive/a")
    lines = lab.cli("replay", "one", "--requirements").out.splitlines()
    for name in ("proofmass", "numpy", "llvmlite", "pydantic-core"):
        assert f"{name}=={metadata.version(name)}" in lines
    assert lines[1].startswith("# also pass --plugin lab.py")
    assert not any(line.startswith(("pytest", "dask")) for line in lines)
    rewrite("one/result.h5", lambda provenance: provenance["requirements"].append("--pre"))
    assert lab.cli("replay", "one", "--requirements").status == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda provenance: provenance["data"][0].update(path="../../x.dat"),
        lambda provenance: provenance.pop("inputs"),
        lambda provenance: provenance.update(recipe=[]),
    ],
)
def test_a_damaged_provenance_is_refused(lab, change):
    lab.datasets(a=1)
    lab.run("archive/a")
    rewrite("one/result.h5", change)
    done = replay(lab)
    assert (done.status, "is damaged" in done.err) == (1, True), done.err


class Marker:
    def __reduce__(self):
        return Path("unpickled").touch, ()


def test_no_pickle_and_no_other_file_is_read_through_a_result(lab, inline, bare):
    lab.datasets(a=1)
    lab.redone()
    for name in ("out/a/.batch.json", "archive/a/cache.pkl", "bad.h5"):
        Path(name).write_bytes(pickle.dumps(Marker()))
    lab.batch()
    lab.cli("run", "one-step", "archive/a/cache.pkl")
    assert "damaged" in replay(lab, result="bad.h5").err
    assert not Path("unpickled").exists()
    with h5py.File("linked.h5", "w") as file:
        file.attrs["proofmass_format"] = 1
        for name in ("manifest", "provenance"):
            file[name] = h5py.ExternalLink("out/a/result.h5", name)
    assert "damaged" in replay(lab, result="linked.h5").err


def test_a_file_that_changes_during_a_run_gives_no_result(lab):
    lab.datasets(a=1)
    lab.edit(
        "lab.py", "    if table:", "    ctx.data[0].location.write_text('LEVEL 22')\n    if table:"
    )
    done = lab.run("archive/a")
    assert (done.status, "changed while it was being read" in done.err) == (1, True)
