import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from proofmass import DataError

pytestmark = pytest.mark.usefixtures("any_size")


def head(x="No", separator="Tab", decimal="Decimal_Separator\t.\n"):
    return (
        f"LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\t{separator}\n{decimal}"
        f"X_Columns\t{x}\nDate\t2024/01/02\nTime\t10:00:00\n***End_of_Header***\t\n\t\n"
    )


def segment(
    rows, names="a b", interval="0.250000", x0="0", clock="10:00:00", samples=None, more=""
):
    """Write a segment. A header value with spaces has one part for each channel."""
    count = len([name for name in names.split() if name != "X_Value"])
    fields = {
        "Samples": str(samples or len(rows)),
        "Date": "2024/01/02",
        "Time": clock,
        "Y_Unit_Label": "Volts",
        "X0": x0,
        "Delta_X": interval,
    }
    lines = [[key, *(value.split() * count)[:count]] for key, value in fields.items()]
    lines += [["***End_of_Header***"], ["X_Value", *names.split(), "Comment"], *rows]
    return f"Channels\t{count}\n{more}" + "".join("\t".join(map(str, r)) + "\n" for r in lines)


def rows(first, count=4, x=None):
    return [["" if x is None else x + n / 4, first + n + 0.5, -first - n] for n in range(count)]


PLAIN = head() + segment(rows(0))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\t\n"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\t", ",").replace("Tab", "Comma"),
        PLAIN.replace("\t", ";").replace(".", ","),
        PLAIN.replace(".", ","),
        PLAIN.replace("Separator\t.", "Separator\t,"),
        (head(decimal="") + segment(rows(0))).replace(".", ","),
        head() + "Notes\t3 bolts\n" + segment(rows(0), more="Test_Name\tone\n"),
        head() + "***Start_Special***\nPacket_Notes\n1\t2\n***End_Special***\n" + segment(rows(0)),
        head("One") + segment(rows(0, x=0)),
        head() + segment(rows(0, 2)) + "\n" + segment(rows(2, 2), x0="0.5"),
        head() + segment(rows(0, 2)) + segment(rows(2, 2), clock="10:00:00.5"),
        head("One") + segment(rows(0, 2, 0)) + segment(rows(2, 2, 0), clock="10:00:00.5"),
        head() + segment(rows(0), samples=2),
        segment(rows(0)),
    ],
    ids=range(19),
)
def test_a_form_reads_as_the_plain_file(read, content):
    outcome = read(content, "data.lvm")
    (recording,) = outcome.value
    assert [(c.name, c.unit, c.position) for c in recording.channels] == [
        ("a", "V", 1),
        ("b", "V", 2),
    ]
    assert_array_equal(recording.array(["a", "b"]).T, [[0.5, 1.5, 2.5, 3.5], [0, -1, -2, -3]])
    assert_array_equal(recording.time(), [0, 0.25, 0.5, 0.75])
    assert (recording.even_rate(), outcome.warnings) == (4, {})
    assert (recording.timebase.start, recording.metadata["format"]) == (
        "2024-01-02T10:00:00",
        "lvm",
    )


def test_a_column_line_without_a_header(read):
    (recording,) = read("X_Value\ta\tComment\n0\t1\n0.5\t2\n").value
    assert (recording["a"].tolist(), recording.rate) == ([1, 2], 2)


def test_no_header_at_all_and_a_later_write_with_more_channels(read):
    outcome = read("\t1\tInf\n\t2\t3\n\t4\t5\t6\n")
    (recording,) = outcome.value
    assert_array_equal(
        recording.array(["1", "2", "3"]), [[1, np.inf, np.nan], [2, 3, np.nan], [4, 5, 6]]
    )
    assert (recording.rate, list(outcome.warnings)) == (None, ["columns_added"])


@pytest.mark.parametrize("x", [None, 0])
def test_a_pause_between_writes_is_a_gap(read, x):
    text = head("One") + segment(rows(0, x=x)) + segment(rows(4, x=x), clock="10:00:05")
    (recording,) = read(text).value
    assert_array_equal(recording.time(), [0, 0.25, 0.5, 0.75, 5, 5.25, 5.5, 5.75])
    assert recording.timebase.uneven == "1 gap"


def test_x_that_restarts_with_no_clock_is_reported(read):
    text = head("One") + segment(rows(0, x=0) + rows(4, x=0), samples=4)
    assert "1 restart" in read(text).warnings["uneven_time"]
    assert read(text, time="none").value[0].even_rate() == 4


def test_an_appended_run_and_a_write_with_other_channels_stand_apart(read):
    first, second, third = read(
        PLAIN + head() + segment(rows(10)) + segment([["", 1, 2, 3]], "a b c")
    ).value
    assert (first["a"][0], second["a"][0], third.names) == (0.5, 10.5, ["a", "b", "c"])


def test_channels_of_different_rates_stand_apart(read):
    body = [["", 1, 10], ["", 2, "NaN"], ["", 3, ""], ["", 4]]
    outcome = read(head() + segment(body * 2, interval="0.25 0.5", samples="4 2"))
    fast, slow = outcome.value
    assert (fast.rate, fast.samples, slow.rate, outcome.warnings) == (4, 8, 2, {})
    assert_array_equal(slow["b"], [10, np.nan, 10, np.nan])


def test_each_channel_keeps_its_own_x(read):
    body = [[n / 4, n, 3 + n / 4, -n] for n in range(4)]
    first, second = read(head("Multi") + segment(body, "a X_Value b")).value
    assert (first.time()[0], second.time()[0], second["b"][1]) == (0, 3, -1)


def test_a_later_start_is_not_aligned_at_zero(read):
    first, second = read(head() + segment(rows(0), clock="10:00:00 10:00:03")).value
    assert (first.timebase.t0, second.timebase.t0) == (0, 3)
    assert first.timebase.start == second.timebase.start


def test_absolute_x_counts_from_the_first_sample(read):
    (recording,) = read(head("One") + segment(rows(0, x=3.8e9), x0="3.8E+9")).value
    assert (recording.time()[1], recording.timebase.start) == (0.25, "2024-01-02T10:00:00")


def test_comments_keep_their_characters(read):
    body = [["", 1, 2], ["", 3, 4, r"Stoß\2C 5\\6"], ["", 5, 6]]
    (recording,) = read((head() + segment(body)).replace("Volts", "°C").encode("cp1252")).value
    assert recording["Comment"].tolist() == ["", "Stoß, 5\\6", ""]
    assert (recording.channel("a").unit, recording["b"].tolist()) == ("°C", [2, 4, 6])


def test_a_rate_of_few_digits(read):
    text = head() + segment(rows(0), interval="0.000977")
    assert "3 digits" in read(text).warnings["rate_imprecise"]
    assert not read(text, rate=1024).warnings
    assert "rate_contradicted" in read(text, rate=1000).warnings


def test_later_writes_sharpen_a_rate_of_few_digits(read):
    parts = [segment(rows(0, 128), interval="0.000977", x0=str(n / 8)) for n in range(3)]
    outcome = read(head() + "".join(parts))
    assert (outcome.value[0].even_rate(), outcome.warnings) == (1024, {})


def test_the_x_column_outranks_a_rounded_interval(read):
    body = [[f"{n / 2560:.6f}", n, n] for n in range(500)]
    outcome = read(head("One") + segment(body, interval="0.000391"))
    assert (outcome.value[0].even_rate(), outcome.warnings) == (2560, {})


def test_the_default_interval_is_doubted(read):
    assert "timing_unset" in read(head() + segment(rows(0), interval="1.000000")).warnings


def test_a_spectrum_has_no_rate(read):
    text = head() + segment(rows(0), more="X_Dimension\tFrequency\tFrequency\n")
    assert read(text).value[0].rate is None


@pytest.mark.parametrize("cut", [3, 6, 9])
def test_a_cut_file(read, cut):
    outcome = read((head() + segment([["", f"{n:.6f}", f"{-n:.6f}"] for n in range(9)]))[:-cut])
    assert_allclose(outcome.value[0]["b"], -np.arange(8))
    assert list(outcome.warnings) == ["cut_off"]


def test_a_file_cut_within_a_later_header(read):
    outcome = read(PLAIN + segment(rows(4))[:40])
    assert (outcome.value[0].samples, list(outcome.warnings)) == (4, ["cut_off"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (head() + segment([]), "no samples"),
        (PLAIN.replace("Channels\t2", "Channels\t9"), "claims more"),
        (PLAIN.replace("Channels\t2", "Channels\t2000000000"), "at most 10,000"),
        (head() + segment([row[1:] for row in rows(0)]), "leading separator"),
    ],
    ids=range(4),
)
def test_refusals(read, text, cause):
    with pytest.raises(DataError, match=cause):
        read(text)
