"""The public recordings, against what their sources and other readers say of them."""

import json

import numpy as np
import pytest
from nptdms import TdmsFile
from numpy.testing import assert_allclose, assert_array_equal

from proofmass import DataError

EXPECTED = {  # channels, samples, rate, warnings
    "lvm/decimal_comma.lvm": (2, 10, 25_600, ""),
    "lvm/one_header_two_writes.lvm": (3, 16_384, 1 / 0.000977, "rate_imprecise"),
    "lvm/rounded_delta_x.lvm": (3, 7_400, 2_560, ""),
    "lvm/x_per_channel.lvm": (2, 3, 51_200, "cut_off"),
    "lvm/no_decimal_key.lvm": (3, 4, 4_000, ""),
    "lvm/comments_8bit.lvm": (3, 9, 8 / 9.723275, "uneven_time"),
    "lvm/empty_channels.lvm": (7, 7, 1_000, "cut_off"),
    "lvm/comma_separated.lvm": (4, 4, 500_000, ""),
    "lvm/no_header.lvm": (3, 930, None, "columns_added"),
    "tdms/daqmx_raw.tdms": (7, 2_000, 50_000, ""),
    "tdms/big_endian.tdms": (2, 3_500, 1_000, ""),
    "tdms/no_start_offset.tdms": (3, 20_000, 2_000, ""),
    "tdms/many_segments.tdms": (7, 100, 100, ""),
    "tdms/placeholder_timing.tdms": (4, 6, None, "timing_unset"),
    "tdms/time_channel.tdms": (11, 2, None, "time_unit_unknown"),
    "tdms/different_starts.tdms": (2, 10, 1, "different_starts"),
    "text/xsens_export.txt": (14, 953, 50, ""),
    "text/actigraph_banner.csv": (3, 10_800, 90, ""),
    "text/ximu3.csv": (6, 500, 499e6 / (402090600 - 392093562), ""),
    "text/serial_log.txt": (11, 3_653, None, ""),
    "ferraris/recording.csv": (8, 9_414, None, ""),
    "multi_position/xsens_acc.mat": (3, 51_175, 100.01, "time_assumed"),
    "walk/short_walk.csv": (6, 16_539, 398.313, "uneven_time"),
    "allan/PHASE.DAT": (1, 1_001, None, ""),
    "nist/Norris.dat": (2, 36, None, ""),
    "nist/Filip.dat": (2, 82, None, ""),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_inspect(cli, field_data, name):
    count, samples, rate, codes = EXPECTED[name]
    found = json.loads(cli("inspect", field_data / name, "--json").out)
    first = found["channels"][0]
    assert (len(found["channels"]), first["samples"]) == (count, samples)
    assert first["rate"] == (rate and pytest.approx(rate, rel=1e-5))
    assert [warning["code"] for warning in found["warnings"]] == codes.split()


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("tdms")])
def test_tdms_values_are_those_of_nptdms(read, field_data, name):
    theirs = [c for group in TdmsFile.read(field_data / name).groups() for c in group.channels()]
    ours = [r[channel] for r in read(field_data / name).value for channel in r.names]
    for values, channel in zip(ours, [c for c in theirs if len(c)], strict=True):
        assert_array_equal(values, channel[:])


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("lvm/one_header_two_writes.lvm", {"skiprows": 22}),
        ("lvm/rounded_delta_x.lvm", {"skiprows": 23, "delimiter": ",", "usecols": (1, 2, 3)}),
        ("text/xsens_export.txt", {"skiprows": 5}),
        ("text/actigraph_banner.csv", {"skiprows": 11, "delimiter": ","}),
        ("text/serial_log.txt", {}),
        ("nist/Pontius.dat", {"skiprows": 60}),
    ],
)
def test_text_values_are_those_of_loadtxt(read, field_data, name, how):
    (recording,) = read(field_data / name).value
    assert_array_equal(recording.array(recording.names), np.loadtxt(field_data / name, **how))


def test_details(read, field_data):
    def first(name):
        return read(field_data / name).value[0]

    comments = first("lvm/comments_8bit.lvm")
    assert (comments.names[0], comments.channel(2).unit) == ("Pressão ABS. (MPa)", "°C")
    assert comments["Comment"][0] == "LOST COMMUNICATION"
    sparse = first("lvm/empty_channels.lvm")
    assert_array_equal(sparse["7"], sparse["1"])
    assert np.isnan(sparse["3"]).all()
    assert first("lvm/decimal_comma.lvm")["1"][0] == 0.914018
    assert first("lvm/no_header.lvm")["2"][0] == np.inf
    assert_allclose(first("tdms/daqmx_raw.tdms")["1"].mean(), 0.0647082, rtol=1e-6)
    assert first("tdms/big_endian.tdms").timebase.start is None
    assert "205 repeated times" in first("walk/short_walk.csv").timebase.uneven
    assert {c.unit for c in first("text/ximu3.csv").channels} == {"deg/s", "g"}
    assert_allclose(
        read(field_data / "tdms/different_starts.tdms").value[1].time()[0], 3, atol=1e-3
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("tdms/extended_float.tdms", "extended precision"),
        ("text/more_names_than_values.csv", r"14 column names but 11 values[\s\S]*names="),
    ],
)
def test_refusals(read, field_data, name, cause):
    with pytest.raises(DataError, match=cause):
        read(field_data / name)
