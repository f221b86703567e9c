"""What the motion recipes need of a surveyed sensor."""

from proofmass_plugins.toolkit.survey.sensor import Sensor


def missing_scale(sensor: Sensor, wanted: str, prefix: str = "") -> dict[str, str]:
    """Ask for the unit, or for a calibration if the readings are not in one like ``wanted``."""
    if not sensor.unit:
        text = f"the readings' unit, such as {wanted}; for volts or counts, a calibration.json"
        return {f"{prefix}unit or {prefix}calibration": text}
    if not sensor.reads_in(wanted):
        return {f"{prefix}calibration": f"a calibration.json, as the readings are in {sensor.unit}"}
    return {}
