import pytest

from proofmass.testing import run_step
from proofmass_plugins.readers import text_file
from proofmass_plugins.readers.text import kept_columns


@pytest.fixture
def read(tmp_path):
    """Read text, bytes or a path with the `read` step."""

    def call(content, name="data.csv", **options):
        if isinstance(content, str | bytes):
            path = tmp_path / name
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        return run_step("read", content, **options)

    return call


@pytest.fixture(params=["kept", "streamed"])
def any_size(request, monkeypatch):
    """Run once as a small file is read, and once as one that is larger than memory and disk."""
    if request.param == "streamed":
        monkeypatch.setattr(text_file, "CHUNK", 256)
        monkeypatch.setattr(kept_columns, "MOST_IN_MEMORY", 0)
        monkeypatch.setattr(kept_columns, "MOST_OF_DISK", 0)
