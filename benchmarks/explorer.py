"""The page of ``inspect --plot`` for 10 million samples: its size, time and memory."""

import json
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
from nptdms import ChannelObject, TdmsWriter

from benchmarks.harness import Figure, python_process

RATE, POSES, POSE_SAMPLES, MOVE_SAMPLES = 1000, 100, 100_000, 5000


def write_log(path: Path) -> None:
    """Write an accelerometer that is turned by hand to a new pose every 100 s."""
    rng = np.random.default_rng(0)
    poses = rng.normal(size=(POSES + 1, 3))
    poses /= np.linalg.norm(poses, axis=1, keepdims=True)
    moved = np.minimum(np.arange(POSE_SAMPLES) / MOVE_SAMPLES, 1)
    properties = {"wf_increment": 1 / RATE, "unit_string": "g"}
    with TdmsWriter(str(path)) as writer:
        for before, after in pairwise(poses):
            values = before[:, None] + np.outer(after - before, moved)
            values += rng.normal(0, 1e-3, values.shape)
            columns = zip(("ax", "ay", "az"), values, strict=True)
            writer.write_segment([ChannelObject("rig", *column, properties) for column in columns])


def measure(scratch: Path) -> Iterator[Figure]:
    log, page = scratch / "log.tdms", scratch / "look.html"
    write_log(log)
    seconds, peak = python_process("-m", "proofmass", "inspect", log, "--plot", page)
    alone = python_process("-m", "proofmass", "inspect", log)[0]
    (recording,) = json.loads(re.findall('id="data">(.*)</script>', page.read_text("utf-8"))[0])
    assert len(recording["proposals"][0]["sections"]) == POSES
    what = "`inspect --plot look.html` on 10 million samples of 3 channels"
    detail = f"{seconds:.3g} s; `inspect` alone takes {alone:.3g} s"
    yield Figure(f"{what}, the page", page.stat().st_size / 1e6, 5, "MB", True, detail)
    yield Figure(f"{what}, peak memory", peak, 500, "MB", True)
