import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proofmass_plugins.readers.text import decimals, rows


def bits(values):
    return np.array(values, float).view(np.int64).tolist()


@pytest.mark.parametrize("layout", ["%.6f", "%.9g", "%.14e", "%.3E", "%d"])
def test_each_number_is_the_nearest_float(layout):
    rng = np.random.default_rng(0)
    numbers = rng.uniform(1, 10, 20_000) * 10.0 ** rng.integers(-7, 8, 20_000)
    cells = [layout % number for number in numbers * rng.choice([-1, 1], 20_000)]
    data = "".join(f"{cell}\r\n" for cell in cells).encode()
    assert bits(decimals.parse(data, ",", ".", [0], 1, 1)[0]) == bits([float(c) for c in cells])


@pytest.mark.parametrize(
    "cell", ["9007199254740993", "1e23", "1" * 40, "1e", "-", ".", "1.2.3", "1 2"]
)
def test_what_it_cannot_read_exactly_is_declined(cell):
    assert decimals.parse(f"1,{cell}\n".encode(), ",", ".", [0, 1], 2, 2) is None


CELLS = st.sampled_from(["", "1", "-0", "2,5", "2.5", "3e-2"]) | st.text(
    "019-+.,eE\t\r n", max_size=5
)


@settings(max_examples=300)
@given(
    st.lists(st.lists(CELLS, min_size=2, max_size=3), min_size=1, max_size=3), st.sampled_from(".,")
)
def test_it_never_disagrees_with_pyarrow(monkeypatch, table, mark):
    data = "".join("\t".join(row) + "\n" for row in table).encode()
    layout, found = rows.Layout("\t", ("number", "number"), mark), []
    for after in (np.inf, 0):
        monkeypatch.setattr(rows, "COMPILE_AFTER", after)
        parsed = rows.parse_clean(data, layout, [0, 1])
        found.append(parsed and [bits(values) for values in parsed.arrays.values()])
    assert found[0] == found[1]
