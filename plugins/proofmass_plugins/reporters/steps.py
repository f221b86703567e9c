"""The ``html_report`` step."""

from proofmass import Context, step


@step(version=1)
def html_report(ctx: Context, *, title: str | None = None, name: str = "report.html") -> None:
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

    ctx.output(name).write_text(report_page(ctx.result(), title), encoding="utf-8", newline="\n")
