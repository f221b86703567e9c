"""Bags written by rosbags, which shares no code with the containers' readers."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

ROS1, ROS2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
START, STEP, LATENCY = 1_700_000_000_123_456_789, 5_000_000, 2_000_000
NAMES = [f"{name}.{axis}" for name in ("linear_acceleration", "angular_velocity") for axis in "xyz"]


def readings(count=40, seed=0):
    noise = np.random.default_rng(seed).standard_normal((count, 6))
    return np.array([0, 0, 9.81, 0, 0, 0]) + noise * np.repeat([0.02, 0.003], 3)


def make(store, kind, *fields):
    return store.types[kind.replace("/", "/msg/")](*fields)


def header(store, stamp, frame="imu"):
    time = make(store, "builtin_interfaces/Time", *divmod(int(stamp), 10**9))
    return make(store, "std_msgs/Header", *([7] if store is ROS1 else []), time, frame)


def vector(store, values):
    return make(store, "geometry_msgs/Vector3", *values)


def imu(store, values, topic="/imu", stamps=None, frame="imu", first=0):
    """Give the topic, arrival and message of each row of accelerations and angular rates."""
    level, unknown = make(store, "geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
    times = START + STEP * (first + np.arange(len(values)))
    return [
        (
            topic,
            int(time) + LATENCY,
            make(
                store,
                "sensor_msgs/Imu",
                header(store, stamp, frame),
                *(level, unknown, vector(store, row[3:]), unknown, vector(store, row[:3]), unknown),
            ),
        )
        for row, time, stamp in zip(values, times, times if stamps is None else stamps, strict=True)
    ]


def write(path, store, messages, container="bag", compression=None, sort=True, **serialising):
    """Write a bag. Give its file, or for ROS 2 its one part."""
    if container == "bag":
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 4000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        plugin = rosbag2.StoragePlugin["MCAP" if container == "mcap" else "SQLITE3"]
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        if compression:
            mode = rosbag2.CompressionMode[compression]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    serialize = store.serialize_ros1 if container == "bag" else store.serialize_cdr
    connections = {}
    with writer:
        for topic, arrival, message in sorted(messages, key=lambda m: m[1]) if sort else messages:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], arrival, serialize(message, kind, **serialising))
    return path if container == "bag" else next(path.glob(f"*.{container}*"))
