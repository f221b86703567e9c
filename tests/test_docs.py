"""The manual's examples run, each page in an empty folder, and what it names exists."""

import ast
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from docs.warning_codes import find_warnings
from proofmass_plugins import toolkit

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
    *(ROOT / "examples").glob("**/README.md"),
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


@pytest.fixture(scope="module")
def warning_codes():
    """This raises if a code cannot be found by reading the source."""
    return {raised.code for raised in find_warnings(ROOT / "framework", ROOT / "plugins")}


def test_no_released_warning_code_is_lost(warning_codes):
    released = (ROOT / "tests/pins/warning_codes.txt").read_text("utf-8").split()
    assert sorted(set(released) - warning_codes) == []


def test_the_warnings_that_the_manual_names_exist(warning_codes):
    text = " ".join(page.read_text("utf-8") for page in MANUAL)
    named = set(re.findall(r"\bwarning\s+`(\w+)`", text))
    assert len(named) > 20
    assert sorted(named - warning_codes) == []


def warnings_in(folder, source):
    (folder / "module.py").write_text(source, "utf-8")
    return {raised.code: raised.message for raised in find_warnings(folder)}


def test_warnings_are_found_through_helpers_and_tables(tmp_path):
    source = """
FAULTS = {1: ("cut", "ends in line {line}"), 2: ("odd", "is odd")}
def none_of(what, ctx):
    ctx.warn(f"no_{what}", f"no {what} in {recording.name}; use {ctx.setting('rate')}")
def check(ctx):
    none_of("rest", ctx)
    code, message = FAULTS[fault]
    ctx.warn(code, message.format(line=3))
    later = partial(ctx.warn, "slow", f"{rate:.3g} Hz is " + ("low" if low else "high"))
"""
    assert warnings_in(tmp_path, source) == {
        "no_rest": "no rest in ‹recording›; use --set rate=...",
        "cut": "ends in line ‹line›",
        "odd": "is odd",
        "slow": "‹number› Hz is [low | high]",
    }


@pytest.mark.parametrize(
    "line", ["ctx.warn(code, 'a')", "ctx.warn(a.code, 'a')", "ctx.warn(*pair)", "run(ctx.warn)"]
)
def test_a_warning_code_that_is_not_static_is_noticed(tmp_path, line):
    with pytest.raises(ValueError, match="as a literal"):
        warnings_in(tmp_path, f"def check(code, ctx):\n    {line}")


def test_the_paths_that_the_manual_names_exist():
    text = " ".join(page.read_text("utf-8") for page in MANUAL)
    paths = re.findall(r"[` ]((?:tests|framework|plugins|examples|docs)/[\w./-]*)`", text)
    assert len(paths) > 10
    assert [path for path in paths if not (ROOT / path).exists()] == []


def mapped_folders(heading, package):
    """Give the folders in a table of the map of the source, each with its second cell."""
    page = (ROOT / "docs/development.md").read_text("utf-8")
    section = page.partition(f"### {heading}\n")[2].partition("\n#")[0]
    rows = re.findall(r"^\| `([\w/]+)/` \|(.*?)\|", section, re.M)
    assert rows
    return {ROOT / package / folder: cell for folder, cell in rows}


def test_the_map_of_the_source_has_real_folders_and_every_recipe():
    core = mapped_folders("The core", "framework/proofmass")
    plugins = mapped_folders("The plugins", "plugins/proofmass_plugins")
    assert [folder for folder in core | plugins if not (folder / "__init__.py").exists()] == []
    listed = re.findall(r"`([\w-]+)`", " ".join(plugins.values()))
    assert sorted(listed) == sorted(path.stem for path in (ROOT / "recipes").glob("*.yaml"))


def test_the_stable_toolkit_is_documented():
    page = (ROOT / "docs/plugin-api.md").read_text("utf-8")
    assert [name for name in toolkit.__all__ if f"`{name}" not in page] == []


def test_the_misalignment_angles_are_as_the_conventions_say():
    page = (ROOT / "docs/conventions.md").read_text("utf-8")
    rows = re.findall(r"^\| `([xyz]{2})` \|.*\| ([xyz]) about ([xyz]) \|$", page, re.M)
    assert len(rows) == 6
    settings = toolkit.model_settings(list("xyz"), "V", "m/s^2", None)
    for name, channel, axis in rows:
        response, row = np.eye(3), "xyz".index(channel)
        response[row] += np.radians(0.1) * np.cross(response["xyz".index(axis)], response[row])
        found = toolkit.linear_calibration(
            np.linalg.inv(response), np.zeros(3), np.eye(12), settings
        )
        angles = found["misalignment"]
        expected = [0.1 * (label == name) for label in angles.labels]
        np.testing.assert_allclose(angles.value, expected, atol=1e-6)
