import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import proofmass
from proofmass import Axis, Estimate, Plot, Quantity, Recording, Series, Table
from proofmass.cli.console import print_result
from proofmass_plugins.reporters.cells import narrowed, table_grid, unit_text
from proofmass_plugins.reporters.pages import renderer, report_page
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor

NAMES = ["<script>", "$\\bad{$ & id=x", "_z"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.ids, self.links = [], "", [], []
        self.in_style = False
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.in_style = tag == "style"
        self.ids += [value for name, value in attrs if name == "id"]
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_endtag(self, tag):
        self.in_style = False

    def handle_data(self, data):
        if not self.in_style:  # a style sheet's words are on every page
            self.text += data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    rng = np.random.default_rng(0)
    raw = Sensor.random(rng, noise=1e-3).read(np.repeat(9.8 * parse_directions("six"), 300, 0), rng)
    write_raw(
        folder / "log.tdms",
        Recording.from_arrays(dict(zip(NAMES, raw.T, strict=True)), "V", rate=100),
    )
    settings = {"channels": [1, 2, 3], "draws": 1000, "serial": "<b>0123"}
    proofmass.run("one-step", folder / "log.tdms", out=folder / "out", settings=settings)
    return folder / "out" / "report.html"


def test_the_report_is_one_offline_page_in_the_right_order(report):
    page = Page(report.read_text("utf-8"))
    order = [
        "Contents",
        "Read the warning",
        "zero-g offset",
        "6 poses give",
        "[calibration: ",
        "Parameters",
        "Quality of fit",
        "Raw traces",
        "Provenance",
    ]
    places = [page.text.index("Contents")]
    places += [page.text.index(words, page.text.index("Provenance") + 1) for words in order[1:]]
    assert places == sorted(places)
    assert all(
        title in page.text
        for title in ("Residuals", "Noise histogram", "Correlations", "convergence")
    )
    assert page.tags.count("figure") == page.tags.count("figcaption") == page.tags.count("svg") == 6
    assert page.links and page.ids
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert len(set(page.ids)) == len(page.ids)


def test_the_contents_lead_somewhere_and_diagnostics_are_folded(report):
    html = report.read_text("utf-8")
    targets = re.findall(r'href="#([^"]+)"', html[html.index("<nav") : html.index("</nav>")])
    assert len(targets) > 3 and set(targets) <= set(Page(html).ids)
    folded = re.findall("<details><summary>(.*?)</summary>", html)
    assert {
        "Diagnostics",
        "95 % intervals of A",
        "Correlations",
        "Monte Carlo convergence",
        "Steps",
    } <= set(folded)
    assert "Residuals" not in folded


@pytest.fixture
def shown(report, capsys):
    """Give the page and the terminal's text for a third party's estimate."""

    def show(estimate, truth=None):
        result = replace(proofmass.load(report.parent), results={"x": estimate}, figures={})
        print_result(result, truth and {"x": truth})
        return report_page(result), capsys.readouterr().out

    return show


def test_an_estimate_without_a_headline_shows_its_matrix_with_one_exponent(shown):
    matrix = Quantity([[2.4e-3, -3e-6], [0, np.nan]], "V", labels=["xx", "xy", "yx", "yy"])
    bounds = Quantity([np.nan] * 2, "Hz", None, ([0, 2560], [0.2, np.inf]), labels=["a", "b"])
    estimate = Estimate({"M": matrix}, np.diag([4e-14, 9e-14, 0, np.nan]), derived={"f": bounds})
    html, terminal = shown(estimate)
    for text in (Page(html).text, terminal):
        cells = ("2.40000 ± 0.00020", "-0.00300 ± 0.00030", "undetermined", "< 0.2", "> 2560")
        assert all(cell in text for cell in cells)
    assert "M (10⁻³ V)" in html and "M, in 1e-3 V" in terminal


def test_the_terminal_gives_the_truth_in_the_headline_s_unit(shown):
    parameters = {"gain": Quantity(0.3012, "V/g"), "unseen": Quantity(7.0), "lag": Quantity(3.0)}
    headline = {"sensitivity": Quantity(301.2, "mV/g", 1.0)}
    estimate = Estimate(parameters, 1e-6 * np.eye(3), headline=headline)
    terminal = shown(estimate, {"gain": 0.3, "lag": 3.002})[1]
    assert re.search(r"sensitivity +300\.0 +301\.2 +1\.0 ", terminal)
    assert re.search(r"lag +3\.0020 +3\.0000", terminal)
    assert "unseen" not in terminal and "gain" not in terminal


def test_a_failed_limit_is_red_and_says_so(shown):
    table = Table({"quantity": ["<a>", "b"], "outcome": ["fail", "pass"]})
    failed = Estimate({}, verdict="Too low.", diagnostics={"outcome": "fail"}, tables={"t": table})
    html, terminal = shown(failed)
    assert '<div class="box fail"><p>FAIL. Too low.' in html and "FAIL. Too low." in terminal
    assert html.count('<tr class="fail">') == 1 and "<a>" not in html


def test_in_a_browser_names_stay_text_and_nothing_fails(report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("chromium is not on the PATH")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--enable-logging=stderr", f"--user-data-dir={tmp_path}", "--dump-dom"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    done = subprocess.run(
        [browser, *flags, report.as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    page = Page(done.stdout)
    assert "script" not in page.tags
    assert all(name in page.text for name in [*NAMES, "serial <b>0123"])
    assert "CONSOLE" not in done.stderr


def test_a_figure_of_ten_million_samples_is_small_and_keeps_its_peak():
    y = np.random.default_rng(0).random(10_000_000, dtype=np.float32)
    y[7_654_321] = 900
    html = renderer.page(
        "t", plots=[Plot("p", Axis("x"), Axis("y"), [Series(np.arange(len(y)), y)])]
    )
    assert len(html) < 100_000
    assert re.search(r">800</text>", html)


def test_every_kind_of_series_is_drawn(tmp_path):
    x = np.array([1.0, 2.0, 3.0])
    flat = [
        Series(x, x, kind, kind, low=x - 0.5, high=x + 1)
        for kind in ("line", "dashed", "points", "bars", "band")
    ]
    plots = [
        Plot(
            "flat",
            Axis("x", "s", log=True),
            Axis("y", log=True),
            [*flat, Series(x, x + 0.5, "spans", "spans")],
        ),
        Plot(
            "image",
            Axis("x"),
            Axis("y"),
            [Series(x, x, kind="image", z=np.outer(x, x))],
            z=Axis("count", log=True),
        ),
        Plot(
            "path",
            Axis("x"),
            Axis("y"),
            [Series(x, x, "path", "path", z=x)],
            z=Axis("up", "m"),
            equal=True,
        ),
        Plot("empty", Axis("x", log=True), Axis("y"), [Series([], []), Series(x, x * np.nan)]),
    ]
    page = Page(renderer.page("t", plots=plots))
    assert all(word in page.text for word in ("dashed", "bars", "band", "spans", "count", "up (m)"))
    renderer.image(plots[:1], tmp_path / "p.png")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_too_wide_for_a_page_is_cut_and_loses_nothing():
    wide = Table({"tau": [1.0], "d": Quantity(np.arange(30.0)[None] + 0.5, "g", 0.001)})
    parts = narrowed(table_grid("t", wide))
    assert len(parts) > 3
    assert all(part.headings[0] == "tau" for part in parts)
    assert [h for part in parts for h in part.headings[1:]] == [f"d[{k}] (g)" for k in range(30)]


def test_cells_are_rounded_and_carry_units():
    wide = Quantity([[1.23456, np.nan]], ("g", "deg/s"), [[0.012, 1]], labels=["a", "w"])
    grid = table_grid("t", Table({"deviation": wide}))
    assert grid.headings == ["deviation[a] (g)", "deviation[w] (°/s)"]
    assert grid.rows == [["1.235 ± 0.012", "–"]]
    assert unit_text("ug/Hz^0.5") == "µg/√Hz"
