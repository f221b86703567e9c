"""A large file is hashed while it is read, and a change meanwhile is still noticed."""

import hashlib
import threading

import pytest

from proofmass.runner import digests


@pytest.fixture
def large(tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "LARGE_BYTES", 0)
    monkeypatch.setattr(digests, "usable_cores", lambda: 2)
    (tmp_path / "a").write_bytes(b"as it was read")
    return tmp_path / "a"


def test_the_hash_is_that_of_the_file(large):
    found = digests.Digests()
    found.begin(large)
    assert found[large] == hashlib.sha256(b"as it was read").hexdigest()
    assert found.still_holds(large)
    large.write_bytes(b"changed")
    assert not found.still_holds(large)


def test_a_change_before_the_hash_is_done_is_noticed(large, monkeypatch):
    changed, sha256 = threading.Event(), digests.sha256
    monkeypatch.setattr(digests, "sha256", lambda path: changed.wait(60) and sha256(path))
    found = digests.Digests()
    found.begin(large)
    large.write_bytes(b"changed")
    changed.set()
    assert not found.still_holds(large)
