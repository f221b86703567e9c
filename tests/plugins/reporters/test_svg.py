"""A figure is read back as a person would read it: by its ticks."""

import base64
import io
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from numpy.testing import assert_allclose

from proofmass import Axis, Plot, Series
from proofmass_plugins.reporters.svg.figure import svg
from proofmass_plugins.reporters.svg.scales import Scale

PLAIN = str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
BLUE = "#0072b2"


def drawn(*series, x=None, y=None, **more):
    plot = Plot("title", x or Axis("across"), y or Axis("up"), series, **more)
    return ElementTree.fromstring(svg(plot))


def found(figure, tag, **attributes):
    named = (each for each in figure if each.tag.endswith(tag))
    return [each for each in named if attributes.items() <= each.attrib.items()]


def strokes(path):
    return [np.array(run.split(), float).reshape(-1, 2) for run in path.get("d").split("M")[1:]]


def number(label):
    return float(re.sub("^e", "1e", re.sub("×?10(?=[⁻⁰¹²³⁴-⁹])", "e", label).translate(PLAIN)))


def read_off(figure, heights, log):
    """Interpolate between the labels of the y axis, and apply the note above it."""
    labels = [number(text.text) for text in found(figure, "text", **{"text-anchor": "end"})]
    ticks = [run[0, 1] for run in strokes(found(figure, "path", stroke="#000")[1])[1:]]
    assert len(labels) == len(ticks) >= 2
    line = np.polyfit(ticks, np.log10(labels) if log else labels, 1)
    values = 10 ** np.polyval(line, heights) if log else np.polyval(line, heights)
    for note in found(figure, "text", **{"text-anchor": "start"}):
        for word in note.text.split():
            values = values * number(word) if word[0] == "×" else values + float(word)
    return values


@pytest.mark.parametrize(
    ("low", "high", "log"),
    [
        (-3, 8, False),
        (0, 0.0225, False),
        (-2e-9, 7e-9, False),
        (1e7, 4e8, False),
        (9.806650, 9.806653, False),
        (-1.7e9 - 40, -1.7e9, False),
        (3e-9, 2e4, True),
        (1e-30, 1e30, True),
        (0.8, 30, True),
        (2.1e-5, 2.9e-5, True),
    ],
)
def test_a_line_lies_where_the_ticks_say(low, high, log):
    values = (np.geomspace if log else np.linspace)(low, high, 7)
    figure = drawn(Series(np.arange(7), values), y=Axis("up", log=log))
    ((points,),) = map(strokes, found(figure, "path", stroke=BLUE))
    if log and high < 10 * low:  # its ticks are round numbers, from a common power of ten
        assert_allclose(np.diff(points[:, 1], 2), 0, atol=0.2)
        ticks = Scale.around([values], log=True).ticks(9)
        assert_allclose([number(t) * number(ticks.note) for t in ticks.labels], ticks.values)
    else:
        seen, true = read_off(figure, points[:, 1], log), values
        seen, true = np.log([seen, true]) if log else (seen, true)
        assert_allclose(seen, true, rtol=0, atol=2e-3 * np.ptp(true))


def test_a_line_breaks_where_values_are_missing_and_a_band_runs_off_a_logarithmic_axis():
    y = np.array([1, 2, np.nan, 3, 4, 0, 5, 6])
    figure = drawn(Series(np.arange(8), y, low=y - 1, high=y + 1), y=Axis("up", log=True))
    assert [len(run) for run in strokes(*found(figure, "path", stroke=BLUE))] == [2, 2, 2]
    foot = strokes(found(figure, "path", stroke="#000")[0])[0][0, 1]
    assert strokes(*found(figure, "path", fill=BLUE))[0][0, 1] == foot


def test_bars_rise_from_zero_and_error_bars_span_their_ends():
    figure = drawn(Series(["a", "b"], [2, -1], kind="bars", low=[1, -3], high=[4, 0]))
    bars, errors = (
        strokes(*found(figure, "path", **s)) for s in ({"fill": BLUE}, {"stroke": "#222"})
    )
    heights = [read_off(figure, run[[0, -1], 1], False) for run in (*bars, *errors)]
    assert_allclose(heights, [[2, 0], [-1, 0], [1, 4], [-3, 0]], atol=0.01)


def test_equal_scales_keep_a_square_square():
    figure = drawn(Series([0, 1, 1], [0, 0, 1]), equal=True)
    ((points,),) = map(strokes, found(figure, "path", stroke=BLUE))
    assert np.ptp(points[:, 0]) == pytest.approx(np.ptp(points[:, 1]), abs=0.2)


@pytest.mark.parametrize("names", [False, True])
def test_an_image_has_matplotlib_s_colours_and_named_rows_go_down(names):
    z = np.array([[-2, 1], [np.nan, 2]])
    figure = drawn(Series([0, 1], ["a", "b"] if names else [0, 1], kind="image", z=z))
    encoded = found(figure, "image")[0].get("href").partition(",")[2]
    corners = imread(io.BytesIO(base64.b64decode(encoded)))[np.ix_([0, -1], [0, -1])]
    wanted = matplotlib.colormaps["RdBu_r"]((z + 2) / 4)
    assert_allclose(corners if names else corners[::-1], wanted, atol=0.02)


def test_users_text_stays_text():
    words = '<script>"a" & b</script>'
    figure = drawn(Series([words], [1], words, "points"), y=Axis(words))
    assert [text.text for text in found(figure, "text")].count(words) == 3


@given(
    st.lists(st.tuples(*[st.floats()] * 3), max_size=5),
    st.sampled_from(["line", "dashed", "points", "bars", "band", "spans", "image", "path"]),
    st.booleans(),
    st.booleans(),
)
def test_any_numbers_give_a_sound_figure(rows, kind, log, equal):
    x, y, z = np.array(rows).reshape(-1, 3).T
    more = {"z": np.tile(z, (len(z), 1))} if kind == "image" else {"low": z, "high": y, "z": z}
    axis = Axis("a", log=log)
    figure = drawn(Series(x, y, "b", kind, **more), x=axis, y=axis, z=axis, equal=equal)
    written = [v for each in figure.iter() for k, v in each.attrib.items() if k != "href"]
    assert not re.search("nan|inf", " ".join(written))
