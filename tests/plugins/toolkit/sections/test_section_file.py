from dataclasses import replace
from datetime import time

import numpy as np
import openpyxl
import pytest

from proofmass import DataError, InputFile, Recording
from proofmass.runner.state import lone_context
from proofmass.testing.running import registry_with
from proofmass_plugins.toolkit.sections.stated import stated_sections

LOG = Recording.from_arrays({"ax": np.zeros(3000)}, rate=100, name="log.csv")
BOTH = [("+x", 3, 8), ("-x", 12, 17)]


@pytest.fixture
def sections(tmp_path):
    def call(content, start="2024-03-14T10:20:30"):
        path = tmp_path / "sections"
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        else:
            book = openpyxl.Workbook()
            book.active.append(["Bench", "B2"])
            book.active.append(["Operator", "Kim"])
            sheet = book.create_sheet()
            for row in content:
                sheet.append(row)
            book.save(path)
        log = LOG.replace(timebase=replace(LOG.timebase, start=start))
        found = stated_sections(InputFile(path.name, path), lone_context(registry_with(())), [log])
        return [(s.label, round(s.start, 6), round(s.stop, 6)) for s in found]

    return call


@pytest.mark.parametrize(
    "content",
    [
        "pose,start,duration\n+x,3,5\n-x,12,5\nTotal,,10\n",
        "pose,start,stop\n,ms,ms\n'+x,3000,8000\n'-x,12000,17000\n",
        "pose,start,stop\n,-,-\n+x,3,8\n\npose,start,stop\n-x,12,17\n",
        "Poses of 14 March\n\nlabel,Start time [sec],End time [sec]\n+x,3,8\n-x,12,17\n",
        "Operator,Kim,\nBench,B2,\npose,from,to\n+x,3 s,8 s\n-x,0.2 min,17s\n",
        "section;pose;t_start_ms;t_end\n1;+x;3.000,0;8.000\n2;-x;12.000;17.000\n",
        "pose,start,stop\n+x,00:00:03,00:00:08\n-x,00:00:12,00:00:17\n",
        "pose,start,stop\n+x,10:20:33,10:20:38\n-x,10:20:42 AM,10:20:47 AM\n",
        "pose,start,length\n+x,2024-03-14 10:20:33,5\n-x,2024-03-14T10:20:42,0:05\n",
        [["pose", "start", "stop"], ["+x", 3, 8.0], ["-x", "12,0", 17]],
        [["pose", "start", "stop"], ["+x", time(0, 0, 3), 8], ["-x", 12, time(0, 0, 17)]],
    ],
)
def test_tables_as_people_type_them(sections, content):
    assert sections(content) == BOTH


def test_times_of_day_may_pass_midnight(sections):
    table = "pose,start,stop\n+x,23:59:58,00:00:03\n-x,00:00:31,00:00:32\n"
    with pytest.raises(DataError, match="cannot be placed"):
        sections(table, "2024-03-14T23:59:55")
    assert (
        sections(table.replace(":31", ":07").replace(":32", ":12"), "2024-03-14T23:59:55") == BOTH
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('pose,start (ms),stop (ms)\n+x,"3,000","8,000"\n', "thousands separator"),
        ("pose,start,stop\n#NAME?,3,8\n-x,12,17\n", "#NAME"),
        ("start,stop,pose\n3,8,#NAME?\n", "type an apostrophe"),
        ("pose,start,stop\n+x,3,\n", "is not a time"),
        ("pose,start,stop\n+x,3,inf\n", "is not a time"),
        ("pose,start (samples),stop (s)\n+x,3,8\n", "same terms"),
        ("pose,start (m),stop (m)\n+x,3,8\n", "no unit of time"),
        ("pose,start (ms),duration\n+x,3000,5\n", "only one of"),
        ("pose,start,stop\n+x,11:20:33,11:20:38\n", "starts at 2024-03-14T10:20:30"),
        ([["start", "stop"], [time(0, 3), time(0, 8)]], "00:08, may be hours and minutes"),
        ('{"+x": [3, 8]}', "by sample number"),
        ('{"+x": {"start": 3.5, "end": 8}}', "by sample number"),
        ('{"+x": {"start": 3, "end": 8}, "+x": {"start": 9, "end": 12}}', "twice"),
    ],
)
def test_what_has_two_readings_or_none_is_refused(sections, content, words):
    with pytest.raises(DataError, match=words):
        sections(content)
