"""The ``html_report`` step."""

from dataclasses import dataclass

from proofmass import Context, InputFile, OptionGroup, step


@dataclass(frozen=True)
class Documents(OptionGroup):
    """What every recipe with a report can write beside it.

    Parameters
    ----------
    certificate
        A YAML file with the laboratory, customer, item and standards, for `certificate.html`.
    """

    shared = True

    certificate: InputFile | None = None


@step(version=1)
def html_report(
    ctx: Context,
    *,
    title: str | None = None,
    name: str = "report.html",
    documents: Documents = Documents(),
) -> None:
    """Write one offline page with all that the run has found so far.

    Parameters
    ----------
    title
        The heading. By default the recipe's description.
    name
        The file's name in the output folder.
    """
    # Imported here, so that a run which skips its report does not wait for Jinja.
    from proofmass_plugins.reporters.pages import report_page

    if documents.certificate:  # first, so that the report has its warning
        from proofmass_plugins.reporters.certificate.page import write_certificate

        write_certificate(documents.certificate, ctx)
    ctx.output(name).write_text(report_page(ctx.result(), title), encoding="utf-8", newline="\n")
