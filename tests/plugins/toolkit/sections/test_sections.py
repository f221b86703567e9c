import json
from dataclasses import replace

import numpy as np
import pytest

from proofmass import Context, DataError, Dataset, Recording, Table, UsageError, step
from proofmass.testing import run_recipe, run_step
from proofmass_plugins.toolkit.sections.numbered import counted, find_sections, section_columns
from proofmass_plugins.toolkit.sections.stated import Stretches

TIME = np.arange(3000) / 100
EVEN = Recording.from_arrays({"ax": TIME}, "g", rate=100, name="log.csv")
EVEN = EVEN.replace(timebase=replace(EVEN.timebase, t0=500.0))
STAMPED = Recording.from_arrays({"ax": TIME}, "g", time=500 + TIME, name="log.csv")
both = pytest.mark.parametrize("recording", [EVEN, STAMPED], ids=["even", "stamped"])


@step(version=1)
def means(data: Dataset, ctx: Context, *, stretches: Stretches) -> Table:
    """Detect a section in each 10 s."""
    spans = [("", at, at + 500) for at in (0, 1000, 2000)]
    used = counted(find_sections(data, lambda index: spans, stretches, ctx))
    values = [section.take(data[section.recording]["ax"]).mean() for section in used]
    return Table({**section_columns(used), "label": [s.label for s in used], "mean": values})


def read(recording, **settings):
    return run_recipe("recipe: 1\nsteps: [{id: raw, use: read}]", recording, settings=settings)


@both
def test_sections_keep_their_numbers_whatever_is_excluded(recording):
    table = run_step(means, recording, exclude=[[0, 4.9], 2, [20, 21]]).value
    assert table.array(["section", "start", "stop"]) == pytest.approx(np.array([[3, 20, 25]]))
    assert table["mean"].value == pytest.approx([22.995])
    with pytest.raises(UsageError, match=r"section 3 \(20 to 25 s\)"):
        run_step(means, recording, exclude=[4])
    assert "nothing_excluded" in run_step(means, recording, exclude=[[6, 7]]).warnings


FILES = {
    "plain.csv": "label,start,stop\n-x,12,17\n+x,3,8\n",
    "sheet.csv": "Pose;Start (ms);End (ms);File\r\n"
    "+x;3000,0;8000;LOG.csv\r\n-x;12000;17000;log\r\n;;;\r\n",
    "watch.csv": "name,from,to\n+x,0:03,0:08\n-x,0:12,0:17\n",
    "imucal.json": json.dumps(
        {"+x": {"start": 300, "end": 800}, "-x": {"start": 1200, "end": 1700}}
    ),
    "pandas.json": json.dumps({"start": {"+x": 300, "-x": 1200}, "end": {"+x": 800, "-x": 1700}}),
}


@both
@pytest.mark.parametrize(
    "given", [{"+x": [3, 8], "-x": [[12, 17]]}, [["+x", 3, 8], ["-x", 12, 17]], *FILES]
)
def test_every_way_to_state_sections_gives_the_same(recording, given, tmp_path):
    if isinstance(given, str):
        (tmp_path / given).write_text(FILES[given], "utf-8", newline="")
        given = tmp_path / given
    table = run_step(means, recording, sections=given).value
    assert list(table["label"].value) == ["+x", "-x"]
    assert table["mean"].value == pytest.approx([5.495, 14.495])


@pytest.mark.parametrize(
    ("sections", "words"),
    [([[8, 3]], "does not run forward"), ([[503, 508]], "runs from 0 to 30 s")],
)
def test_sections_that_cannot_be_meant_are_refused(sections, words):
    with pytest.raises((DataError, UsageError), match=words):
        run_step(means, EVEN, sections=sections)


@both
def test_times_count_from_the_files_first_sample_also_after_a_cut(recording):
    cut = read(recording, during=[10, 25], resample_hz=50)["raw"][0]
    assert (cut.samples, cut.time()[0]) == pytest.approx((750, 510))
    assert run_step(means, cut, sections=[[3, 8], [12, 17]]).value.array(
        ["section", "start", "mean"]
    ) == pytest.approx(np.array([[2, 12, 14.49]]))


@both
def test_without_a_step_that_finds_sections_they_are_masks(recording):
    kept = read(recording, sections=[[3, 8], [12, 17]], exclude=[[4, 5]])["raw"][0]["ax"]
    assert np.array_equal(kept[np.isfinite(kept)], TIME[np.r_[300:400, 500:800, 1200:1700]])
    result = read(recording, exclude=[2, [0, 10]])
    assert np.array_equal(result["raw"][0]["ax"], TIME[1000:])
    assert [warning.code for warning in result.warnings] == ["setting_ignored"]


@pytest.mark.parametrize(("band", "level"), [([0.3, 3], 0), ([0, 3], 9)])
def test_a_band_filters_sensor_and_reference_alike(band, level):
    wanted = np.sin(2 * np.pi * TIME)
    noisy = 9 + wanted + np.sin(2 * np.pi * 17 * TIME)
    arrays = {"ax": noisy, "ref": 2 * noisy, "index": np.arange(3000)}
    found = read(Recording.from_arrays(arrays, rate=100), band_hz=band)["raw"][0]
    assert found["ax"][1000:2000] == pytest.approx(level + wanted[1000:2000], abs=2e-3)
    assert found["ref"] == pytest.approx(2 * found["ax"])
    assert np.array_equal(found["index"], arrays["index"])
