from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from proofmass.recipe.dates import iso_date
from proofmass.runner.batch.trends import find_changes, parse_date


def history(values, u=1.0, factor=1.959964):
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    return np.stack([values, u + 0 * values, values - factor * u, values + factor * u], axis=-1)


def flagged(*arguments, **options):
    return [(c.before, c.after) for c in find_changes(history(*arguments, **options))]


def test_a_jump_is_flagged_once_and_a_drift_when_it_adds_up():
    assert flagged([0, 0, 9, 9, 9]) == [(1, 2)]
    assert flagged([0, 1.5, 3, 4.5, 6]) == [(0, 3)]
    assert flagged([0, np.nan, 9]) == [(0, 2)]


def test_an_unknown_or_poorly_known_uncertainty_flags_nothing():
    assert flagged([0, 9], u=np.nan) == flagged([0, 9], u=0) == flagged([0, 9], factor=12.7) == []


@pytest.mark.parametrize("parameters", [1, 12])
def test_a_stable_sensor_is_flagged_at_about_one_result_in_a_hundred(parameters):
    rng = np.random.default_rng(0)
    sensors = [find_changes(history(rng.normal(size=(11, parameters)))) for _ in range(600)]
    share = np.mean([len({change.after for change in changes}) / 10 for changes in sensors])
    assert 0.004 < share < 0.0125


def test_dates_are_read_only_where_they_are_unambiguous():
    for text in ("2021-03-04", "2021/3/4", "4.3.2021", "20210304", "2021-03-04T02:00+02:00"):
        assert parse_date(iso_date(text)) == datetime(2021, 3, 4)
    assert parse_date(iso_date("04.03.2021 9:30")) == datetime(2021, 3, 4, 9, 30)
    assert [parse_date(iso_date(text)) for text in ("03/04/2021", "2021-13-01", "spring")] == [
        None
    ] * 3


def dated(lab, serial, **results):
    for name, (date, value) in results.items():
        lab.datasets(**{name: value})
        lab.write(f"archive/{name}/proofmass.yaml", f"serial: '{serial}'\ndate: {date}")


def test_the_index_plots_each_sensor_by_date_and_flags_changes(lab, inline):
    dated(lab, "S1", a=("2022-01-01", 2.0), b=("2020-01-01", 1.0), c=("2021-01-01", 1.1))
    dated(lab, "S2", d=("2020-06-01", 5.0), e=("2021-06-01", 5.1), f=("03/04/2022", 9))
    lab.datasets(g="junk")
    done = lab.batch()
    assert "sensor S1 on 2022-01-01 (a): fit.value" in done.out
    assert "not YYYY-MM-DD: f (03/04/2022)" in done.err
    assert {name: row["changed"] for name, row in lab.index().items() if row["changed"]} == {
        "a": "fit.value"
    }
    page = Path("out/index.html").read_text("utf-8")
    assert page.count("<svg") == 2
    assert "0.90 ± 0.14 V" in page
    assert "g-diagnosis.html" in page
    assert "<svg" in Path("out/g-diagnosis.html").read_text("utf-8")
    stamp = Path("out/index.html").stat().st_mtime_ns
    lab.batch()
    assert Path("out/index.html").stat().st_mtime_ns == stamp
    lab.datasets(a=1.0, g=1)
    lab.batch()
    assert "0.90 ± 0.14" not in Path("out/index.html").read_text("utf-8")
    assert not Path("out/g-diagnosis.html").exists()


def test_many_sensors_get_a_page_each(lab, inline, monkeypatch):
    monkeypatch.setattr("proofmass.runner.batch.pages._MOST_PLOTS", 1)
    dated(lab, "S1", a=("2020-01-01", 1), b=("2020-02-01", 1))
    dated(lab, "../s1", c=("2020-01-01", 1), d=("2020-02-01", 1))
    lab.batch()
    pages = list(Path("out").glob("trend-*.html"))
    assert len(pages) == 2
    for page in pages:
        assert page.name in Path("out/index.html").read_text("utf-8")
        assert "days since 2020-01-01" in page.read_text("utf-8")
    lab.write("out/trend-mine.html", "not the batch's")
    lab.batch(data=["archive/a"])
    assert [page.name for page in Path("out").glob("trend-*.html")] == ["trend-mine.html"]
