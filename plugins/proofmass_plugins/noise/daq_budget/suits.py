"""Which data ``daq-budget`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion, units
from proofmass_plugins.toolkit.survey.whole import LIKELY, Survey

_SHORTED = 1e-3  # volts: a converter's offset and noise are less, and a sensor's output is more
_CONVERTER = {
    "full_scale": "the converter's range in volts",
    "bits or adc_noise": "its resolution, or its noise in volts rms",
}


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Noise about zero volts, as from a shorted input."""
    sensor = survey.accel
    if not sensor or sensor.kind or not sensor.reads_in("V") or not sensor.still:
        return
    largest = max(np.abs(trace.values).max() for trace in sensor.traces)
    if largest * units.factor(sensor.unit, "V") < _SHORTED:
        reason = "noise about 0 V, as from a shorted input; holds it against the converter's budget"
        used = {"channels": sensor}
        yield survey.suggest("daq-budget", LIKELY, reason, used, timed=True, missing=_CONVERTER)
