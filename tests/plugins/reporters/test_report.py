import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

import proofmass
from proofmass import Axis, Plot, Quantity, Recording, Series, Table
from proofmass_plugins.reporters.cells import narrowed, table_grid, unit_text
from proofmass_plugins.reporters.pages import renderer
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
