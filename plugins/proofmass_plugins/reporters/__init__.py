"""Reports, for the results of any estimator."""

from proofmass import hookimpl
from proofmass_plugins.shipped import steps_in


@hookimpl
def proofmass_steps() -> list[str]:
    return steps_in(__name__, steps="html_report")


@hookimpl
def proofmass_renderers() -> list[str]:
    return [f"{__name__}.pages:renderer"]
