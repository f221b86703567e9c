import json

import pytest

import proofmass

PLUGIN = '''
from typing import Literal
from proofmass import Context, Estimate, InputFile, Quantity, Table, Unit, step

@step(version=1)
def echo(*, size: float = 1.0, count: int = 1, serial: str = "", flag: bool = True,
         names: list[str] | None = None, kind: Literal["low", "high"] = "low",
         unit: Unit | None = None) -> Estimate:
    """Give the options back."""
    return Estimate({}, diagnostics=dict(size=size, count=count, serial=serial, flag=flag,
                                         names=names, kind=kind, unit=unit))

@step(version=1)
def needs_table(table: Table) -> Table:
    """Pass a table on."""
    return table
'''


@pytest.fixture
def echo(tmp_path):
    (tmp_path / "echo.py").write_text(PLUGIN)

    def run(options, encoding="utf-8", newline="\n", **settings):
        text = "recipe: 1\nparameters: {n: {default: 2}}\nsteps:\n"
        text += f"  - use: echo\n    with: {options}\n"
        (tmp_path / "r.yaml").write_text(text, encoding, newline=newline)
        return proofmass.run(
            tmp_path / "r.yaml", plugins=[tmp_path / "echo.py"], settings=settings
        )["echo"].diagnostics

    return run


@pytest.mark.parametrize(
    ("option", "written", "expected"),
    [
        ("size", "1e-3", 0.001),
        ("size", "'0,5'", 0.5),
        ("size", "−2", -2),
        ("count", "1e5", 100000),
        ("count", "0123", 123),
        ("count", "$n", 2),
        ("serial", "0123", "0123"),
        ("serial", "12:30", "12:30"),
        ("serial", "no", "no"),
        ("serial", "$$n", "$n"),
        ("flag", "no", False),
        ("names", "x", ["x"]),
        ("names", "[1, 02, on]", ["1", "02", "on"]),
        ("kind", "HIGH", "high"),
        ("unit", "m/s²", "m/s^2"),
    ],
)
def test_text_is_converted_by_the_declared_type(echo, option, written, expected):
    assert echo(f"{{{option}: {written}}}")[option] == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_recipe_as_windows_saves_it(echo, encoding, newline):
    assert echo("{serial: “Zürich µ”}", encoding, newline)["serial"] == "Zürich µ"


def test_settings_reach_parameters_and_any_option(echo):
    found = echo("{count: $n}", **{"n": 7, "echo.size": 3})
    assert (found["count"], found["size"]) == (7, 3)


@pytest.mark.parametrize(
    "options", ["{size: '1,000'}", "{size: nan}", "{count: 1.5}", "{unit: bogons}"]
)
def test_ambiguous_values_are_refused(echo, options):
    with pytest.raises(proofmass.UsageError, match=r"r\.yaml:5"):
        echo(options)


def test_all_faults_are_listed_with_line_and_nearest_spelling(cli, tmp_path):
    (tmp_path / "echo.py").write_text(PLUGIN)
    (tmp_path / "r.yaml").write_text(
        "recipe: 1\nsteps:\n"
        "  - id: a\n    use: echo\n    with:\n      sise: 1\n      kind: hihg\n      count: 1\n    "
        "  count: 2\n"
        "  - use: needs_table\n"
        "  - use: ecko\n"
        "  - {id: b, use: needs_table, from: nowhere}\n"
        "  - {id: a, use: echo, with: {size: $missing}}\n"
    )
    done = cli("run", "r.yaml", "--plugin", "echo.py", "--set", "bogus=1", "--skip", "c")
    assert done.status == 2
    for expected in (
        "r.yaml:6: the step echo has no 'sise'; did you mean 'size'?",
        "r.yaml:7: kind: 'hihg' is not 'low' or 'high'; did you mean 'high'?",
        "r.yaml:9: 'count' is given twice",
        "r.yaml:10: 'needs_table' takes a Table, but 'a' gives an Estimate",
        "r.yaml:11: there is no step 'ecko'; did you mean 'echo'?",
        "r.yaml:12: no earlier step has the id 'nowhere'",
        "r.yaml:13: two steps have the id 'a'",
        "r.yaml:13: there is no parameter 'missing'",
        "--set bogus: the recipe has no parameter 'bogus'",
        "--skip: there is no step 'c'",
    ):
        assert expected in done.err


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * 1_100_000, "over 1 MB"),
        ("steps: " + "[" * 5000 + "]" * 5000, "32 levels"),
        (BOMB, "aliases"),
        ("recipe: 2\nsteps: []", "upgrade"),
        ("recipe: 1\nsteps: [", "not valid YAML"),
        ("1,2,3\n4,5,6\n", "not a recipe"),
        ("recipe: 1\nsteps: !!python/object/apply:os.getcwd []", "`steps` must be"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_no_recipe_is_refused(cli, tmp_path, text, cause):
    (tmp_path / "r.yaml").write_text(text)
    done = cli("check", "r.yaml")
    assert (done.status, cause in done.err) == (2, True)


def test_too_many_draws_are_refused_before_any_data_is_read(cli, tmp_path):
    (tmp_path / "junk.bin").write_bytes(b"\0\1")
    done = cli("run", "one-step", "junk.bin", "--set", "draws=10000001")
    assert done.status == 2
    assert "10000000" in done.err


def test_a_new_recipe_is_a_valid_copy_and_overwrites_nothing(cli):
    assert cli("new", "recipe", "one-step").status == 0
    assert cli("check", "one-step.yaml").status == 0
    assert cli("new", "recipe", "one-step").status == 2
    assert cli("new", "recipe", "mine", "--from", "one-axis").status == 0


def test_the_catalogue(cli):
    assert "one-axis" in cli("recipes").out
    assert "tilt_deg" in cli("recipes", "one-step").out
    assert "Monte Carlo draws" in cli("steps", "one_step").out
    assert "readers" in cli("plugins").out
    rules = json.loads(cli("schema").out)["properties"]["steps"]["items"]["allOf"]
    rule = next(rule for rule in rules if "one_step" in rule["if"]["properties"]["use"]["enum"])
    assert rule["then"]["properties"]["with"]["properties"]["draws"]["anyOf"][0]["maximum"] == 10**7
