import numpy as np
import pytest

from proofmass import Recording
from proofmass_plugins.toolkit import streams


@pytest.fixture
def small_pieces(monkeypatch):
    """Make short recordings cross many pieces."""
    monkeypatch.setattr(streams, "_MOST_SAMPLES", 256)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def in_blocks():
    """Give the same recording from a source that yields blocks of another size."""

    def reblocked(recording: Recording, size: int) -> Recording:
        return recording.replace(source=lambda names: recording.blocks(names, size), length=None)

    return reblocked
