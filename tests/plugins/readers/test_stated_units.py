import pytest

from proofmass import DataError
from proofmass.testing import run_step


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("laser (m/s),out", ["m/s", "V"]),
        ("laser (m/s),out (V)", ["m/s", "V"]),
        ("a (g),b (g)", ["V", "V"]),
    ],
)
def test_a_stated_unit_goes_to_the_channels_that_it_can_mean(tmp_path, heading, expected):
    (tmp_path / "log.csv").write_text(f"{heading}\n1.5,2.5\n0.5,3.5\n")
    (recording,) = run_step("read", tmp_path / "log.csv", unit="V").value
    assert [channel.unit for channel in recording.channels] == expected


def test_a_calibration_given_as_data_is_pointed_to_its_setting(tmp_path):
    (tmp_path / "calibration.json").write_text('{"format": 1}')
    with pytest.raises(DataError, match="--set calibration="):
        run_step("read", tmp_path / "calibration.json")
