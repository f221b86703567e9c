"""From a dataset's files to its recordings."""

from proofmass import Context, Dataset, Recording
from proofmass_plugins.toolkit.reading import conditioning, selection
from proofmass_plugins.toolkit.reading.identifying import identified, labelled
from proofmass_plugins.toolkit.reading.opening import open_files
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.reading.per_file import FileSettings, Source
from proofmass_plugins.toolkit.reading.rate import with_rate
from proofmass_plugins.toolkit.reading.roles import with_roles
from proofmass_plugins.toolkit.reading.signs import with_signs
from proofmass_plugins.toolkit.reading.stated_units import with_units
from proofmass_plugins.toolkit.reading.unused import warn_of_unused_options
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.choosing import Guess


def read_dataset(
    reading: Reading, stretches: Stretches, ctx: Context, spared: Guess = lambda channel: False
) -> Dataset:
    """Open the files, and apply what the user states. ``channels`` drops nothing ``spared``."""
    sources = open_files(reading, ctx)
    warn_of_unused_options(sources, ctx)
    known = identified([source.recording for source in sources])
    sources = [Source(r, source.settings) for r, source in zip(known, sources, strict=True)]
    sources = with_units(with_signs(with_roles(sources, spared, ctx), ctx), ctx)
    sources = [Source(_cut(*source, ctx), source.settings) for source in sources]
    readings = {recording.name: settings.reading for recording, settings in sources}
    # What is left out goes before the filters, so that a shock in it cannot ring on.
    recordings = selection.selected([source.recording for source in sources], stretches, ctx)
    return Dataset(_conditioned(each, readings[each.name], ctx) for each in recordings)


def _cut(recording: Recording, settings: FileSettings, ctx: Context) -> Recording:
    recording = with_rate(labelled(recording), settings.reading.rate, ctx)
    recording = selection.during(recording, settings.reading.during)
    return selection.with_own_sections(recording, settings.stretches, ctx)


def _conditioned(recording: Recording, reading: Reading, ctx: Context) -> Recording:
    if not (reading.resample_hz or reading.band_hz):
        return recording
    even = conditioning.at_rate(selection.with_origin(recording), reading.resample_hz, ctx)
    return conditioning.in_band(even, reading.band_hz, ctx)
