import tempfile

import pytest


@pytest.fixture
def copies(tmp_path_factory, monkeypatch):
    """List the temporary copies that exist."""
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return lambda: list(folder.iterdir())
