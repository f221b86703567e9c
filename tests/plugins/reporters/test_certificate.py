import hashlib
import html
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import proofmass
from proofmass import Estimate, Quantity, UsageError
from proofmass.testing import run_demo
from proofmass_plugins.reporters.certificate.results import expanded

MANUAL = (Path(__file__).parents[3] / "docs/production.md").read_text("utf-8")
LAB = re.search(r'title="lab.yaml"\n(.*?)```', MANUAL, re.S)[1]
PLUGIN = '''
from proofmass import *

@step(version=1)
def weigh(ctx: Context) -> Estimate:
    """Read every file."""
    [ctx.path(file) for file in ctx.data]
    ctx.warn("drift", "it <drifts>")
    return Estimate({"gain": Quantity(1.5, "V")}, [[1e-4]], dof=4, verdict="It assumes no tilt.")
'''
RECIPE = """recipe: 1
steps:
  - use: weigh
  - {use: check_limits, with: {limits: {gain: max 1 V}}}
  - use: html_report
"""


@pytest.fixture
def certify(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(details, files=2, **settings):
        Path("data").mkdir()
        for number in range(files):
            Path(f"data/{number}.dat").write_text(str(number))
        Path("lab.yaml").write_text(details, "utf-8")
        Path("weigh.py").write_text(PLUGIN)
        settings["certificate"] = "lab.yaml"
        result = proofmass.run(RECIPE, "data", out="out", settings=settings, plugins="weigh.py")
        body = Path("out/certificate.html").read_text("utf-8").partition("<body>")[2]
        return result, " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())

    return call


def test_a_full_certificate_states_what_was_given_and_found(certify):
    result, text = certify(LAB, serial="0123", date="2024-03-18")
    assert "not stated" not in text and "SIMULATED" not in text
    assert [warning.code for warning in result.warnings] == ["drift", "out_of_limits"]
    k = stats.t.ppf(0.975, 4)
    for words in [
        *("Number C-0123-2024-03-18", "cube 0042 K-2023-118 2025-06-30", "Calibrated 2024-03-18"),
        f"gain 1.500 ± {0.01 * k:.3f} V {k:.2f} ≤ 1 fail",
        *("limits: FAIL", "Decision rule", "It assumes no tilt.", "it <drifts>"),
        f"1.dat {hashlib.sha256(b'1').hexdigest()}",
    ]:
        assert words in text


def test_it_invents_nothing_and_text_stays_text(certify):
    details = "number: '</style><b>\"'\nitem: {serial: 0123, model: no}\ndates: {issued: 12:30}"
    result, text = certify(details, simulated=True)
    for words in ['</style><b>"', "Model no Serial number 0123", "Issued 12:30", "SIMULATED"]:
        assert words in text
    assert Path("out/certificate.html").read_text("utf-8").count("</style>") == 1
    (warning,) = (w.message for w in result.warnings if w.code == "certificate_incomplete")
    listed = warning.partition(": ")[2].partition(";")[0].split(", ")
    assert len(listed) == text.count("not stated")
    assert {"dates.calibrated", "standards"} <= set(listed)


@pytest.mark.parametrize(
    ("details", "message"),
    [
        ("labratory: {}\nitem: {seriel: 1}", "(?s)mean 'laboratory'.*mean 'serial'"),
        ("standards: [{tracability: x}]", "mean 'traceability'"),
        ("humidity: 40", "mean 'conditions.humidity'"),
        ("number: 1\nnumber: 2", "given twice"),
        ("number: {serial}", "must be text"),
        ("customer: Acme", "must be lines"),
        ("item: {serial: 123}", "the data are of 0123"),
        ("number: C-{date}", "no date is stated"),
    ],
)
def test_a_wrong_file_is_refused(certify, details, message):
    with pytest.raises(UsageError, match=message):
        certify(details, serial="0123")


def test_many_files_are_bound_by_one_hash_and_it_replays_without_the_file(certify):
    result, text = certify("number: 1", files=40)
    listing = Path("out/certificate.sha256").read_bytes()
    expected = [f"{hashlib.sha256(str(n).encode()).hexdigest()}  {n}.dat" for n in range(40)]
    assert listing.decode().splitlines() == expected
    assert hashlib.sha256(listing).hexdigest() in text
    assert "lab.yaml" in [file["path"] for file in result.provenance["inputs"]]
    Path("lab.yaml").write_text("number: 2")
    assert proofmass.replay("out", "data", out="again", plugins="weigh.py").reproduced
    assert Path("again/certificate.html").read_bytes() == Path("out/certificate.html").read_bytes()


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        (Quantity(10.0, u=0.1), ("10.00", "± 0.20", "1.96")),
        (Quantity(10.0, u=1, interval95=(9, 13)), ("10.0", "+3.0 / −1.0", "2.00")),
        (Quantity(np.nan, interval95=(0, 0.2)), ("< 0.2", "bound", "")),
        (Quantity(np.nan), ("undetermined", "", "")),
        (Quantity(1.5), ("1.5", "not evaluated", "")),
        (Quantity(1.0, u=0), ("1", "fixed", "")),
    ],
)
def test_the_expanded_uncertainty_is_that_of_the_interval(quantity, expected):
    assert expanded(Estimate({}, derived={"x": quantity})["x"]) == expected


@pytest.mark.slow
def test_two_sensors_with_limits_print_on_two_pages(tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not (browser and shutil.which("pdftotext")):
        pytest.skip("chromium or pdftotext is not on the PATH")
    (tmp_path / "lab.yaml").write_text(LAB, "utf-8")
    settings = {"certificate": tmp_path / "lab.yaml", "serial": "7", "date": "2024-03-18"}
    settings |= {name: {"misalignment": "± 0.3 deg"} for name in ("limits", "gyro_limits")}
    run_demo("ferraris", tmp_path, out=tmp_path / "out", settings=settings)
    page = (tmp_path / "out/certificate.html").read_text("utf-8")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--no-pdf-header-footer", f"--user-data-dir={tmp_path / 'browser'}"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    for paper in ("A4", "Letter"):
        sized, pdf = tmp_path / f"{paper}.html", tmp_path / f"{paper}.pdf"
        sized.write_text(page.replace("@page {", f"@page {{ size: {paper};"), "utf-8")
        command = [browser, *flags, f"--print-to-pdf={pdf}", sized.as_uri()]
        subprocess.run(command, capture_output=True, check=True, timeout=120)
        text = subprocess.check_output(["pdftotext", pdf, "-"], encoding="utf-8")
        first, second = text.split("\f")[:-1]
        assert "Page 1 of 2" in first and "Signature" in first
        for words in ("Page 2 of 2", "C-7-2024-03-18", "SIMULATED DATA", "End of certificate"):
            assert words in second
