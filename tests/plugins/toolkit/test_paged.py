"""Arrays that are mapped from a temporary file."""

import pickle

import h5py
import numpy as np
import pytest

import proofmass
from proofmass import Recording, Result, Table
from proofmass.results.checksums import verify
from proofmass.results.store import save
from proofmass_plugins.toolkit import paged

VALUES = np.random.default_rng(0).normal(size=(300_000, 2))


def test_values_outlast_paging_out():
    copy = paged.paged_copy(VALUES, minus=1.0)
    assert type(copy) is np.ndarray and isinstance(copy.base, np.memmap)
    blocks = Recording.from_arrays({"x": copy[:, 0]}).blocks()
    assert np.array_equal(np.concatenate([block["x"] for block in blocks]), VALUES[:, 0] - 1)
    assert np.array_equal(pickle.loads(pickle.dumps(copy)), VALUES - 1)


def test_without_room_for_the_file_memory_serves(monkeypatch):
    def full():
        raise OSError("No space left on device")

    monkeypatch.setattr(paged.tempfile, "TemporaryFile", full)
    assert np.array_equal(paged.paged_copy(VALUES), VALUES)


def test_a_private_map_keeps_its_changes(tmp_path):
    np.save(tmp_path / "x.npy", VALUES[:, 0])
    private = np.load(tmp_path / "x.npy", mmap_mode="c")
    private[:] = 1
    list(Recording.from_arrays({"x": private}).blocks())
    assert np.all(private == 1)


def test_a_long_column_is_stored_with_its_checksum(tmp_path):
    table = Table({"x": paged.paged_copy(VALUES)[:, 1]})
    save(Result("test", {"table": table}), tmp_path)
    assert np.array_equal(proofmass.load(tmp_path)["table"]["x"].value, VALUES[:, 1])
    with h5py.File(tmp_path / "result.h5") as file:
        verify(file["results/table/columns/x/value"])


@pytest.mark.parametrize("decimals", [0, 12])
@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (70_001, 1), (5000, 2)])
def test_the_median_is_numpys(shape, decimals):
    values = VALUES[: shape[0], : shape[1]].round(decimals)
    assert paged.median(list(values.T)) == np.median(values)
