"""What is kept in a file, or filtered on demand, is what an array in memory would hold."""

import io
import tempfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from proofmass_plugins.toolkit import blockwise, scratch
from proofmass_plugins.vibration.slide.filters import savitzky_golay


class SmallDisk(io.BytesIO):
    def write(self, data):
        if self.tell() > 500:
            raise OSError("no space left")
        return super().write(data)


def no_folder(**_):
    raise OSError("read-only")


@pytest.mark.parametrize("opener", [tempfile.TemporaryFile, lambda **_: SmallDisk(), no_folder])
def test_a_scratch_matrix_is_indexed_as_an_array(opener, monkeypatch):
    monkeypatch.setattr(scratch, "_MOST_IN_MEMORY", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", opener)
    values, matrix = np.random.default_rng(0).random((4, 25)), scratch.ScratchMatrix(4, 30)
    matrix[:2, :10], matrix[:2, 10:25] = values[:2, :10], values[:2, 10:]
    matrix.truncate(25)
    matrix[2], matrix[3] = values[2:]
    for index in (0, 3, np.s_[1, 4:9], np.s_[1:3, 20:40], np.s_[:, -7:]):
        assert_array_equal(matrix[index], values[index], strict=True)
    assert matrix[:0, :5].shape == (0, 5)


def test_a_slice_filtered_on_demand_is_that_of_the_whole(monkeypatch):
    monkeypatch.setattr(blockwise, "_HELD_SAMPLES", 0)
    values, filters = np.random.default_rng(0).random(300), savitzky_golay(21, 1.0)
    filtered = blockwise.Filtered(filters.sensed, values, filters.reach)
    for span in np.s_[:, :15, 5:40, 100:101, 250:400, 285:]:
        assert_allclose(filtered[span], filters.sensed(values)[span])
