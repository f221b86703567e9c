import pytest

from proofmass_plugins.toolkit.poses.file_numbers import numbers_in


@pytest.mark.parametrize(
    ("names", "what", "numbers"),
    [
        (["a/25C_7.5deg.csv", "a/30C_-22p5deg.csv.gz"], "angle", [7.5, -22.5]),
        (["tumble-000.lvm", "tumble-090.lvm"], "angle", [0, 90]),
        (["tumble--90.lvm", "tumble-90.lvm"], "angle", [-90, 90]),
        (["T-10_angle0.csv", "T40_angle90.csv"], "temperature", [-10, 40]),
        (["cal_-10C/calibration.json", "cal_-30C/calibration.json"], "temperature", [-10, -30]),
        (["m10degC_0deg.csv", "40degC_90deg.csv"], "temperature", [-10, 40]),
        (["m10degC_0deg.csv", "40degC_90deg.csv"], "angle", [0, 90]),
    ],
)
def test_numbers_in_file_names(names, what, numbers):
    assert numbers_in(names, what) == numbers
