"""The manual's commands and Python examples run, each page in an empty folder."""

import ast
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
            for line in text.splitlines():
                if line.startswith("proofmass "):
                    done = cli(*shlex.split(line)[1:])
                    assert done.status == 0, f"{line}\n{done.err}"


SHELL_BLOCK = re.compile(r"^```(?:console|bash|text)\n(.*?)^```", re.M | re.S)
COMMAND = re.compile(r"(proofmass|pip|pytest|python|dask|cp) |--set ")
# What bash, PowerShell or cmd would change, within double quotes and outside them.
EXPANDED = re.compile(r"[%$`!]")
UNQUOTED = re.compile(r"""['"\\#^*?&|;<>(){}\[\]]| @|,-| -\S*,""")
MANUAL = [
    ROOT / "README.md",
    *(ROOT / "docs").rglob("*.md"),
    *(ROOT / "examples").glob("*/README.md"),
]


def works_in_every_shell(command):
    outside_quotes = re.sub(r'(?<= )"[^"]*"(?= |$)', "", command)
    return not (EXPANDED.search(command) or UNQUOTED.search(outside_quotes))


@pytest.mark.parametrize(
    "words", ["'a=1'", "a=[1,2]", "a=1 \\", "a=1 # why", '"a=1 %"', '"a=$b"', "a=m/s^2", "a=1,-2"]
)
def test_a_command_for_one_shell_is_noticed(words):
    assert not works_in_every_shell(f"proofmass run plan --set {words}")


def test_the_manuals_commands_work_in_bash_powershell_and_cmd():
    commands = []
    for page in MANUAL:
        text = page.read_text("utf-8")
        lines = [line for block in SHELL_BLOCK.findall(text) for line in block.splitlines()]
        commands += filter(COMMAND.match, [*lines, *re.findall(r"`([^`\n]+)`", text)])
    assert len(commands) > 100
    assert [command for command in commands if not works_in_every_shell(command)] == []


def test_hints_and_help_quote_for_every_shell():
    texts = [path.read_text("utf-8") for path in (ROOT / "recipes").glob("*.yaml")]
    for path in (*(ROOT / "framework").rglob("*.py"), *(ROOT / "plugins").rglob("*.py")):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        texts += [str(node.value) for node in nodes if isinstance(node, ast.Constant)]
    for_one_shell = re.compile(r"--set '|--set [\w.]+=\S*[\[{^*]|install '|such as '\S*\*")
    assert [text for text in texts if for_one_shell.search(text)] == []
