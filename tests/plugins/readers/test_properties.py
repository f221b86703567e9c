"""Any table in any dialect reads back equal, and no damage gives a traceback."""

import csv
import gzip
import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from proofmass import DataError, Recording
from proofmass.testing import run_step
from proofmass_plugins.readers.text.table_loader import OVERLOAD_MARKS
from proofmass_plugins.toolkit.simulation.files import write_raw

pytestmark = pytest.mark.usefixtures("any_size")
NUMBERS = st.one_of(
    st.floats(allow_nan=False), st.integers(-9999, 9999).map(float), st.floats(-9, 9, width=16)
).filter(lambda value: not np.isclose(abs(value), OVERLOAD_MARKS).any())
LABELS = st.sampled_from(["up", "x down", "größe", "a,b", "c;d", 'the "box"', "+x"])
UNITS = {"": None, " (g)": "g", " [m s^-2]": "m/s^2", " (°C)": "degC", " (µV)": "uV"}
EXAMPLES = 40


@st.composite
def tables(draw):
    rows, width = draw(st.integers(1, 30)), draw(st.integers(2, 5))
    columns = {f"c{n}": draw(st.lists(NUMBERS, min_size=rows, max_size=rows)) for n in range(width)}
    if draw(st.booleans()):
        columns["pose"] = draw(st.lists(LABELS, min_size=rows, max_size=rows))
    return {name: columns[name] for name in draw(st.permutations(list(columns)))}


@st.composite
def written(draw, table, unit):
    delimiter, decimal = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " .", " ,"]))
    end, stream = draw(st.sampled_from(["\n", "\r\n", "\r"])), io.StringIO()
    stream.write(draw(st.sampled_from(["", end, f"# rig 2{end}", f"Second try{end}{end}"])))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer = csv.writer(stream, delimiter=delimiter, lineterminator=end, quoting=quoting)
    trailing = [""] * (delimiter != " " and draw(st.booleans()))
    writer.writerow([name + unit * (name != "pose") for name in table] + trailing)
    for row in zip(*table.values(), strict=True):
        cells = [c if isinstance(c, str) else f"{c:.17g}".replace(".", decimal) for c in row]
        writer.writerow(cells + trailing)
    stream.write(draw(st.sampled_from(["", end, f"# end{end}"])))
    content = stream.getvalue().encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    )
    return gzip.compress(content) if draw(st.booleans()) else content


@settings(max_examples=EXAMPLES)
@given(tables(), st.sampled_from(list(UNITS)), st.data())
def test_any_table_in_any_dialect_reads_back_equal(read, table, unit, data):
    content = data.draw(written(table, unit))
    try:
        outcome = read(content)
    except DataError as error:  # as for 1,125 alone among tabs
        assert "may be a decimal mark or a thousands separator" in error.message
        outcome = read(content, decimal="comma")
    (recording,) = outcome.value
    assert (recording.names, recording.channel("c0").unit) == (list(table), UNITS[unit])
    for name, values in table.items():
        assert_array_equal(recording[name], values)
    assert not outcome.warnings


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    arrays = dict(zip("xy", np.random.default_rng(0).normal(size=(2, 25)), strict=True))
    for suffix in (".csv", ".lvm", ".tdms"):
        write_raw(folder / f"a{suffix}", Recording.from_arrays(arrays, "V", rate=100))
    clocked = "".join(f"21/03/2024 10:00:{n:02},5;{n},25;up\n" for n in range(25))
    (folder / "b.csv").write_text(f"Rate: 1 Hz\nTime;x;pose\ns;g;\n{clocked}", encoding="utf-8")
    (folder / "c.txt").write_text(
        "".join(f" {n / 8}  {n}  7\n" for n in range(60)), encoding="utf-8"
    )
    (folder / "d.lvm").write_bytes((folder / "a.lvm").read_bytes() * 2)
    return [path.read_bytes() for path in sorted(folder.iterdir())]


PIECES = [
    b"",
    *(bytes([c]) for c in b'\n\r\t ,;."#*\\0e-\0\xff'),
    b"1e999",
    b"9" * 30,
    b"nan",
    b"\n\n",
]
DAMAGE = st.tuples(
    st.integers(0, 3000),
    st.sampled_from([0, 1, 2, 9, 60, 9999]),
    st.sampled_from(PIECES) | st.binary(max_size=6),
)


@settings(max_examples=3 * EXAMPLES)
@given(st.integers(0, 5), st.lists(DAMAGE, min_size=1, max_size=4))
def test_damage_gives_our_error_or_a_consistent_recording(read, samples, which, damage):
    content = samples[which]
    for place, length, piece in damage:
        at = place % (len(content) + 1)
        content = content[:at] + piece + content[at + length :]
    with suppress(DataError):
        for recording in read(content).value:
            names = recording.names + [Recording.TIME] * recording.timebase.stamped
            lengths = {len(recording[name]) for name in names}
            assert lengths == {recording.samples}
            assert recording.rate is None or 0 < recording.rate < np.inf


def test_a_cut_anywhere_never_changes_a_kept_value(tmp_path):
    rows = "".join(f"{n / 10:.1f},{np.sin(n):.6f},{np.cos(n):.3e}\n" for n in range(8))
    whole = np.loadtxt(io.StringIO(rows), delimiter=",")[:, 1:]
    for cut in range(rows.index("0.3,"), len(rows)):
        (tmp_path / "a.csv").write_text("time (s),x,y\n" + rows[:cut], encoding="utf-8")
        outcome = run_step("read", tmp_path / "a.csv")
        kept = outcome.value[0].array(["x", "y"])
        assert_array_equal(kept, whole[: rows[: cut + 1].count("\n")])
        assert ("cut_off" in outcome.warnings) == ("\n" not in rows[cut - 1 : cut + 1])
