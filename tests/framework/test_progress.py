"""Long work shows on a terminal, and nowhere else."""

import io
import sys
import threading

import pytest

from proofmass.cli import progress


class Terminal(io.StringIO):
    """It tells when some words have been drawn."""

    def __init__(self, awaited):
        super().__init__()
        self.awaited, self.drawn = awaited, threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if all(words in text for words in self.awaited):
            self.drawn.set()
        return super().write(text)


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "DELAY_SECONDS", -1)
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0.01)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)


def test_a_step_and_the_loops_within_it_show_while_one_item_lasts(monkeypatch):
    terminal = Terminal(["[fit]", "50 %", "raw"])
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress.progress_bars() as follow:
        for _ in follow([0], "[fit]", 1):
            for item in follow(range(4), "[fit]", None):
                for _ in follow(iter([0]), "raw", None):
                    assert item != 2 or terminal.drawn.wait(60)
    assert terminal.drawn.is_set()


def test_a_pipe_gets_no_bar(capsys):
    with progress.progress_bars() as follow:
        assert list(follow(range(3), "fit", None)) == [0, 1, 2]
    assert capsys.readouterr().err == ""
