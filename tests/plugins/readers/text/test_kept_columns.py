"""Text is parsed once, wherever its values are kept, and a full disk costs only time."""

import errno
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from proofmass_plugins.readers import text_file
from proofmass_plugins.readers.text import kept_columns, table_loader

ROWS = 400
X = np.where(np.arange(ROWS) % 100 < 60, np.arange(ROWS) / 8, np.nan)
POSES = np.repeat(["up", "größer", "x"], [150, 150, 100])
TEXT = "time (s),x,n,pose\n" + "".join(
    f"{n / 100},{'' if np.isnan(X[n]) else X[n]},{n % 7},{POSES[n]}\n" for n in range(ROWS)
)


@pytest.fixture
def parses_on_loading(read, monkeypatch):
    """Read the table, check its values, and count the chunks that loading them parsed."""
    monkeypatch.setattr(text_file, "CHUNK", 256)
    monkeypatch.setattr(kept_columns, "MOST_IN_MEMORY", 4000)

    def count():
        (recording,) = read(TEXT).value
        calls, parse = [], table_loader.parse_clean
        monkeypatch.setattr(table_loader, "parse_clean", lambda *a: calls.append(1) or parse(*a))
        assert_array_equal(recording["x"], X)
        assert_array_equal(recording["pose"], POSES)
        assert_array_equal(recording.time(), np.arange(ROWS) / 100)
        return len(calls)

    return count


def test_values_beyond_memory_come_back_from_the_disk(parses_on_loading):
    assert parses_on_loading() == 0


def test_they_come_back_without_pread_as_on_windows(parses_on_loading, monkeypatch):
    monkeypatch.delattr(os, "pread", raising=False)
    assert parses_on_loading() == 0


def test_without_room_the_text_is_parsed_again(parses_on_loading, monkeypatch):
    monkeypatch.setattr(kept_columns, "MOST_OF_DISK", 0)
    assert parses_on_loading() > 0


def test_without_a_temporary_file_the_text_is_parsed_again(parses_on_loading, monkeypatch):
    def refuse(**_):
        raise OSError(errno.EROFS, "read-only")

    monkeypatch.setattr(kept_columns.tempfile, "TemporaryFile", refuse)
    assert parses_on_loading() > 0
