"""A value on the command line, or in a manifest, means what was typed."""

import json
from pathlib import Path
from typing import Any, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import proofmass
from proofmass import InputFile, UsageError
from proofmass.cli.quoting import rejoined
from proofmass.plugin.options import convert
from proofmass.recipe.source import parse_settings
from proofmass_plugins.calibration.turntable.mountings import listed

TEXTS = [
    *("SN #13", "#13", "a # b: c", "&anchor", "&a b", "!tag", "!tag b", "*", "*.csv", "---"),
    *("--- a", "...", "|", "| a", ">", "> 5", "%", "%TEMP", "@home", "`a`", "a: b", "a:", "- a"),
    *("? a", "[2024] run", "[2024]", "{a}", "run_{}", "[open", "'90s", "it's", "a,b", "0123"),
    *(r"C:\temp\new #1.csv", r"\\server\share", "'a' and 'b'"),
]
PLUGIN = '''
from proofmass import Context, Estimate, InputFile, step

@step(version=1)
def echo(
    ctx: Context, *, speeds: list[float] | None = None, file: InputFile | None = None
) -> Estimate:
    """Do nothing."""
    return Estimate({})
'''
RECIPE = """recipe: 1
parameters: {speeds: null, file: null}
steps: [{use: echo, with: {speeds: $speeds, file: $file}}]
"""


def read(text, annotation, warnings=None):
    said = [] if warnings is None else warnings
    value = convert(parse_settings([f"x={text}"])["x"], annotation, warn=said.append)
    assert warnings is not None or not said
    return value


@pytest.mark.parametrize("annotation", [str, str | None, InputFile])
@pytest.mark.parametrize("text", TEXTS)
def test_text_and_paths_are_as_typed(text, annotation):
    assert read(text, annotation) == text


@given(st.text("ab1 #&!*-|>%@:,[]{}\\?'", min_size=1).map(str.strip))
def test_any_unquoted_text_is_as_typed(text):
    if text and not text.startswith("'"):
        assert read(text, str) == text


@pytest.mark.parametrize(
    ("text", "annotation", "expected"),
    [
        ("[SN #1, #2, &a, !b c, *d, @e]", list[str], ["SN #1", "#2", "&a", "!b c", "*d", "@e"]),
        ("[a: b, [2024] run]", list[str], ["a: b", "[2024] run"]),
        ("[2024] run", list[str], ["[2024] run"]),
        (r"[C:\a, D:\b]", list[InputFile], [r"C:\a", r"D:\b"]),
        ("{x: SN #1, y: *_y}", dict[str, str], {"x": "SN #1", "y": "*_y"}),
        ("x: 1", dict[str, int], {"x": 1}),
        ("[&a [1, 2], *a]", list[list[int]], [[1, 2], [1, 2]]),
        ("- a", list[str], ["a"]),
        ("[]", list[str], []),
        ("null", str | None, None),
        ("'null'", str | None, "null"),
        ("'a # b'", str, "a # b"),
        ('"\\t"', str, "\t"),
        (r'"C:\data"', InputFile, r"C:\data"),
        ("'12'", float | str, "12"),
        (",", str, ","),
        ("ax,ay,az", list[str] | None, ["ax", "ay", "az"]),
        ("1,2", list[str], ["1", "2"]),
        ("SN #1,SN #2", list[str], ["SN #1", "SN #2"]),
        ("0,60,120", list[float], [0, 60, 120]),
        ("0, 60", list[float], [0, 60]),
        ("0.5,1", list[float], [0.5, 1]),
        ("1,0", list[int], [1, 0]),
        ("2,5", tuple[float, float], (2, 5)),
        ("2,5", float, 2.5),
        ("2,5", float | tuple[float, float, float], 2.5),
        ("1,10", Literal["octave"] | int | list[float], [1, 10]),
        ("20,25", list[tuple[float, float]], [(20, 25)]),
        ("[1,2],[3,4]", list[tuple[float, float]], [(1, 2), (3, 4)]),
        ("x, y", list[Literal["x", "y"]], ["x", "y"]),
        ("x,y", str | list[str], ["x", "y"]),
        ("-10, 22", str | list[float], [-10, 22]),
        ("+x in,+z up", str | list[Any], "+x in,+z up"),
        ("Accel, X", list[str], ["Accel, X"]),
        ("Accel, X,Accel, Y", list[str], ["Accel, X", "Accel, Y"]),
        ("f(a,b),c", list[str], ["f(a,b)", "c"]),
        ("'a,b'", list[str], ["a,b"]),
        ("'a,b',c", list[str], ["a,b", "c"]),
        ("'[1, 2]'", list[int], [1, 2]),
        ("'{x: 1}'", dict[str, int], {"x": 1}),
    ],
)
def test_the_declared_type_chooses_the_reading(text, annotation, expected):
    assert read(text, annotation) == expected


@pytest.mark.parametrize(
    ("text", "annotation", "expected", "words"),
    [
        ("0,5", list[float], [0.5], "write 0.5 for that, or [0,5]"),
        ("1,500", list[float], [1, 500], "two numbers"),
        ("200 # Hz", float, 200, "is read as '200'"),
        ("'[a,b]'", list[str], ["[a,b]"], "cmd.exe"),
    ],
)
def test_an_ambiguous_reading_is_not_silent(text, annotation, expected, words):
    warnings = []
    assert read(text, annotation, warnings) == expected
    assert words in warnings[0]


def test_an_unclosed_list_is_refused():
    with pytest.raises(ValueError, match="close every bracket"):
        read("[ax, ay", list[str])


def test_only_typed_values_are_split():
    assert convert("a,b", list[str]) == ["a,b"]


def test_an_existing_path_keeps_its_comma(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert read("a,b.csv", list[InputFile]) == ["a", "b.csv"]
    Path("a,b.csv").touch()
    assert read("a,b.csv", list[InputFile]) == ["a,b.csv"]


def test_a_comma_within_a_mounting_does_not_split_it():
    assert listed("+x in, +z up,+y in +z up") == ["+x in, +z up", "+y in +z up"]
    assert listed("+x,-y") == ["+x", "-y"]


def test_single_quotes_from_cmd():
    words = rejoined(["--set", "'x=[a,", "b]'", "data", "--set", "y='SN", "#1'", "--set", "z='9"])
    assert words == ["--set", "'x=[a, b]'", "data", "--set", "y='SN #1'", "--set", "z='9"]
    assert convert(parse_settings(words[1:2])["x"], list[str]) == ["a", "b"]
    with pytest.raises(UsageError, match=r"(?s)cmd\.exe.*double quotes"):
        parse_settings(["'x=[a,"])


@pytest.fixture
def echo(cli):
    Path("echo.py").write_text(PLUGIN)
    Path("r.yaml").write_text(RECIPE)
    return lambda command, *words: cli(command, "r.yaml", "--plugin", "echo.py", *words)


def options(folder):
    return proofmass.load(folder).provenance["recipe"]["steps"][0]["with"]


def test_run(echo):
    Path("SN #13.txt").touch()
    settings = ["--set", "'serial=SN", "#13'", "--set", "file=SN #13.txt", "--set", "speeds=0,5"]
    done = echo("run", *settings, "--out", "out")
    assert "warning: --set speeds: 0,5 is read as the one number 0.5" in done.err
    assert proofmass.load("out").provenance["about"] == {"serial": "SN #13"}
    assert options("out") == {"speeds": [0.5], "file": "SN #13.txt"}


def test_manifest(echo):
    for name in ("a.txt", "b.txt", "SN #13.txt"):
        Path(name).write_text("1")
    Path("m.csv").write_text("dataset;speeds;file\na.txt;0,5;SN #13.txt\nb.txt;0,60,120;\n")
    done = echo("batch", "--manifest", "m.csv", "--out", "out", "--jobs", "1")
    assert "m.csv, row 1: speeds: 0,5 is read as the one number" in done.err
    assert options("out/a") == {"speeds": [0.5], "file": "SN #13.txt"}
    assert options("out/b")["speeds"] == [0, 60, 120]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("ax,ay", ["ax", "ay"]),
        ("ax, ay", ["ax", "ay"]),
        ("'[ax,ay]'", ["ax", "ay"]),
        ("1,2", ["ax", "ay"]),
        ("Accel, X", ["Accel, X"]),
        ("Accel,Y", ["Accel,Y"]),
    ],
)
def test_channels_with_and_without_commas(cli, text, names):
    Path("a.csv").write_text("ax\tay\tAccel, X\tAccel,Y\n" + "1.5\t2.5\t3.5\t4.5\n" * 5)
    done = cli("inspect", "a.csv", "--json", "--set", f"channels={text}")
    assert [channel["name"] for channel in json.loads(done.out)["channels"]] == names
