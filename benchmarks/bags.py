"""A three-hour ROS bag reduced to Kalibr's file, against a loop that only deserialises it."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml
from rosbags.rosbag1 import Writer
from rosbags.typesys import Stores, get_typestore

from benchmarks.harness import Figure, assert_close, faster, python_process

HOURS = float(os.environ.get("PROOFMASS_BAG_HOURS", "3"))
RATE, START = 200, 1_700_000_000 * 10**9
COUNT = round(HOURS * 3600 * RATE)
DEVIATIONS = {"gyroscope": 0.003, "accelerometer": 0.02}
IMU = np.dtype(
    [
        ("seq", "<u4"),
        ("stamp", "<u4", 2),
        ("frame_size", "<u4"),
        ("frame", "S8"),
        ("orientation", "<f8", 4 + 9),
        ("gyroscope", "<f8", 3 + 9),
        ("accelerometer", "<f8", 3 + 9),
    ]
)
LOOP = """
import sys
from pathlib import Path
import numpy as np
from rosbags.highlevel import AnyReader

with AnyReader([Path(sys.argv[1])]) as reader:
    rows = np.empty((reader.message_count, 7))
    for at, (connection, _, raw) in enumerate(reader.messages()):
        message = reader.deserialize(raw, connection.msgtype)
        stamp, w, a = message.header.stamp, message.angular_velocity, message.linear_acceleration
        rows[at] = stamp.sec + stamp.nanosec / 1e9, w.x, w.y, w.z, a.x, a.y, a.z
np.save(sys.argv[2], rows.std(axis=0)[1:])
"""


def write_bag(path: Path) -> None:
    """Write an IMU at rest, which also estimates its orientation, a minute at a time."""
    rng = np.random.default_rng(0)
    with Writer(path) as writer:
        store = get_typestore(Stores.ROS1_NOETIC)
        connection = writer.add_connection("/imu/data", "sensor_msgs/msg/Imu", typestore=store)
        for first in range(0, COUNT, 60 * RATE):
            numbers = np.arange(first, min(first + 60 * RATE, COUNT))
            stamps, messages = START + numbers * (10**9 // RATE), np.zeros(len(numbers), IMU)
            messages["seq"], messages["frame_size"], messages["frame"] = numbers, 8, b"imu_link"
            messages["stamp"] = np.column_stack(np.divmod(stamps, 10**9))
            messages["orientation"][:, :4] = rng.normal([0, 0, 0, 1], 1e-5, (len(numbers), 4))
            for sensor, deviation in DEVIATIONS.items():
                messages[sensor][:, :3] = rng.normal(0, deviation, (len(numbers), 3))
            messages["accelerometer"][:, 2] += 9.81
            arrivals = stamps + rng.integers(1_000_000, 3_000_000, len(numbers))
            for arrival, message in zip(arrivals.tolist(), messages, strict=True):
                writer.write(connection, arrival, message.tobytes())


def measure(scratch: Path) -> Iterator[Figure]:
    path, out, gathered = scratch / "imu.bag", scratch / "out", scratch / "deviations.npy"
    write_bag(path)
    # A first start compiles and caches, which is not the cost of a bag.
    python_process("-m", "proofmass", "demo", "noise", "--out", scratch / "demo")
    ours, peak = python_process("-m", "proofmass", "run", "noise", path, "--out", out)
    theirs, their_peak = python_process("-c", LOOP, path, gathered)
    kalibr = yaml.safe_load((out / "imu.yaml").read_text("utf-8"))
    assert (kalibr["rostopic"], kalibr["update_rate"]) == ("/imu/data", RATE)
    densities = [kalibr[f"{sensor}_noise_density"] for sensor in DEVIATIONS]
    assert_close(densities, np.load(gathered).reshape(2, 3).mean(axis=1) / RATE**0.5, rtol=0.01)
    what = f"the noise recipe on a {HOURS:g}-hour bag at {RATE} Hz"
    yield faster(f"{what}, against a loop over rosbags' deserialize", ours, theirs, 3)
    detail = f"the loop takes {their_peak:.0f} MB"
    yield Figure(f"{what}, peak memory of the process", peak, 500, "MB", True, detail)
