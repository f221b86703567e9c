"""A labelled log is numbered by position as it is read, whatever its blocks."""

import numpy as np

from proofmass import Recording
from proofmass_plugins.toolkit.poses.columns import POSITION, with_positions


def test_positions_end_where_the_angle_or_the_temperature_jumps():
    lengths = [100, 2, 100, 30, 100, 100]  # the second is the stage passing through an angle
    arrays = {
        "angle": np.repeat([0, 45, 90, np.nan, 180, 180], lengths),
        "T": np.repeat([20, 20, 20, 20, 20, 30], lengths) + 0.01 * np.sin(np.arange(sum(lengths))),
    }
    whole = Recording.from_arrays(arrays, rate=10)
    log = whole.replace(source=lambda names: whole.blocks(names, 37))
    numbered = with_positions(log, {"angle": "angle", "temperature": "T"})
    expected = np.repeat([0, np.nan, 2, np.nan, 4, 5], lengths)
    np.testing.assert_array_equal(numbered[POSITION], expected)
    np.testing.assert_array_equal(numbered.read()["T"], arrays["T"])
