"""The manual's commands and Python examples run, each page in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(console|python|yaml)(?: title=\"([^\"]+)\")?\n(.*?)^```", re.M | re.S)
# The plugin pages build on a package that their own test installs.
PAGES = [
    path
    for path in sorted([ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])
    if not path.name.startswith("plugin-") and "```console\nproofmass" in path.read_text("utf-8")
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_page(page, cli, tmp_path):
    names = {}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title:
            (tmp_path / title).write_text(text, "utf-8")
        elif language == "python":
            exec(text, names)
        elif language == "console":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("proofmass "):
                    done = cli(*shlex.split(line, comments=True)[1:])
                    assert done.status == 0, f"{line}\n{done.err}"
