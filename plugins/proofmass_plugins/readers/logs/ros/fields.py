"""Which topics are read by default, and the names and units of their fields (REP 103 and 145)."""

import re
from collections.abc import Iterable

from proofmass_plugins.readers.logs.topics import column
from proofmass_plugins.readers.stored_table import Column

IMU = "sensor_msgs/Imu"
# In the order in which they are given.
SENSORS = (IMU, "sensor_msgs/MagneticField", "sensor_msgs/Temperature")
POSITIONS = (
    "geometry_msgs/PointStamped",
    "geometry_msgs/PoseStamped",
    "geometry_msgs/PoseWithCovarianceStamped",
    "geometry_msgs/TransformStamped",
    "nav_msgs/Odometry",
    "sensor_msgs/NavSatFix",
)
DEFAULTS = SENSORS + POSITIONS
IMAGES = re.compile(r"Image$|PointCloud2?$|Video$")
_NO_READING = re.compile(r"variance|^header\.|(^|[._])(seq|count|counter)$|stamp\.(nano)?sec$")
# A field's path, the channel's name and its unit. They hold for the standard packages only.
_POSE = (
    (r"(?:point|(?:pose\.)*position|transform\.translation)\.([xyz])", r"position.\1", "m"),
    (r"(?:(?:pose\.)*orientation|transform\.rotation)\.([xyzw])", r"quaternion.\1", None),
    (r"latitude|longitude", r"\g<0>", "deg"),
    (r"altitude", r"\g<0>", "m"),
)
_OTHERS = (
    (r"(linear_acceleration|(accel\.)+linear)\.[xyz]", r"\g<0>", "m/s^2"),
    (r"(angular_velocity|(twist\.)+angular)\.[xyz]", r"\g<0>", "rad/s"),
    (r"(twist\.)+linear\.[xyz]", r"\g<0>", "m/s"),
    (r"magnetic_field\.[xyz]", r"\g<0>", "T"),
    (r"temperature", r"\g<0>", "degC"),
    (r"fluid_pressure", r"\g<0>", "Pa"),
)
_STANDARD = ("sensor_msgs/", "geometry_msgs/", "nav_msgs/")


def short_type(name: str) -> str:
    """Spell a type as ROS 1 does."""
    return name.replace("/msg/", "/")


def columns_of(type: str, paths: Iterable[str], named: bool) -> list[Column]:
    """Describe a type's readings.

    Of a position that the user has not named, only the pose is given: an odometry's angular
    velocity would pass for a gyroscope.
    """
    only_pose = type in POSITIONS and not named
    rules = (_POSE if only_pose else _POSE + _OTHERS) if type.startswith(_STANDARD) else ()
    columns = []
    for path in (path for path in paths if not _NO_READING.search(path)):
        for pattern, name, unit in rules:
            if match := re.fullmatch(pattern, path):
                columns.append(column(path, match.expand(name), unit))
                break
        else:
            if not only_pose:
                columns.append(column(path, path, None))
    # The orientation is an estimate, and goes after the readings.
    return sorted(columns, key=lambda each: each.name.startswith("quaternion"))
