"""Writing ``certificate.html``, and the files that go with it."""

import hashlib
import json
import re
import shutil
from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from proofmass import Context, Estimate, InputFile, Result
from proofmass_plugins.reporters.certificate.details import read_details
from proofmass_plugins.reporters.certificate.results import (
    Block,
    is_judgement,
    limits_block,
    result_block,
)
from proofmass_plugins.reporters.pages import render, titled

_PAGE, _DETAILS, _HASHES = "certificate.html", "certificate-details.yaml", "certificate.sha256"
_MOST_FILES = 12  # more would crowd the first page, so they go into a list whose hash is stated
_LONGEST_SETTING = 60
# What the second page holds on Letter paper, which is the shorter, in normal and small type.
_PAGE_LINES, _SMALL_LINES, _LINE_LETTERS = 54, 70, 135


def write_certificate(file: InputFile, ctx: Context) -> None:
    """Write the certificate of all that the run has found, and warn of what it cannot state."""
    details = read_details(ctx.read_yaml(file), file.name, ctx.about)
    # A laboratory edits its file for the next certificate, so a replay needs this one.
    shutil.copyfile(ctx.path(file), ctx.output(_DETAILS))
    result = ctx.result()
    results, limits, crowded = _blocks(result)
    files = [
        f for f in result.provenance["inputs"] if (f["role"], f["path"]) != ("option", file.name)
    ]
    record = _record(result.provenance)
    mark = " · SIMULATED DATA" if ctx.about.get("simulated") else ""
    running = f"Certificate {details.fields['number'] or '(number not stated)'} · record {record}"
    page = render(
        "certificate/page.html",
        fields=details.fields,
        standards=details.standards,
        simulated=ctx.about.get("simulated"),
        record=record,
        running=_css_text(running + mark),
        method=_method(result),
        results=results,
        limits=limits,
        outcome=result.limits,
        crowded=crowded,
        warnings=_warnings(result),
        files=files,
        listing=_write_hashes(files, ctx) if len(files) > _MOST_FILES else None,
    )
    ctx.output(_PAGE).write_text(page, encoding="utf-8", newline="\n")
    if missing := [*details.not_stated, *([] if results else ["the results"])]:
        ctx.warn(
            "certificate_incomplete",
            f"the certificate shows these as not stated: {', '.join(missing)}; "
            f"complete {file.name} before it is signed",
        )


def _blocks(result: Result) -> tuple[list[Block], list[Block], bool]:
    """Give the results, the checks, and whether they need small type to fit their page.

    Only the parameters beside a headline give way. A warning or a limit never does.
    """
    estimates = titled({k: v for k, v in result.results.items() if isinstance(v, Estimate)})
    limits = [limits_block(step, one) for step, one in estimates.items() if is_judgement(one)]
    warned = sum(_prose_lines(warning.message) for warning in _warnings(result))
    for with_parameters in (True, False):
        results = [
            result_block(step, one, with_parameters)
            for step, one in estimates.items()
            if not is_judgement(one) or one.parameters
        ]
        lines = warned + sum(map(_lines, [*results, *limits]))
        if lines <= _SMALL_LINES:
            break
    return results, limits, lines > _PAGE_LINES


def _warnings(result: Result) -> list[Any]:
    """Give the run's warnings, but for those that only repeat the table of limits."""
    return [w for w in result.warnings if w.code not in ("out_of_limits", "limits_undecided")]


def _prose_lines(text: str) -> int:
    return 1 + len(text) // _LINE_LETTERS


def _lines(block: Block) -> float:
    """Estimate a block's height. Its table has two columns, and a limit brings the rule."""
    rows = sum(1 + len(group.lines) for group in block.groups)
    return (6 if block.outcome else 4) + rows / 2 + _prose_lines(block.verdict)


def _method(result: Result) -> dict[str, str]:
    provenance = result.provenance
    settings = {
        name: step["with"][key]
        for step in provenance["recipe"]["steps"]
        for key, name in provenance["parameters"].get(step["id"], {}).items()
        if key not in ("certificate", "limits")
    }
    texts = {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in settings.items()
        if not (value is None or value is False or value in ([], {}, [None]))
    }
    return {
        "description": " ".join(provenance["recipe"]["description"].split()),
        "software": f"proofmass {provenance['proofmass']}, recipe {result.recipe}",
        "settings": "; ".join(
            f"{name} = {text if len(text) <= _LONGEST_SETTING else '(see result.h5)'}"
            for name, text in texts.items()
        ),
    }


def _record(provenance: Mapping[str, Any]) -> str:
    """Identify the inputs and settings, which tells apart two certificates given one number."""
    facts = [provenance[key] for key in ("recipe", "seed", "about", "steps")]
    facts.append([file["sha256"] for file in provenance["inputs"]])
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:12]


def _write_hashes(files: Sequence[Mapping[str, Any]], ctx: Context) -> dict[str, str]:
    """List the hashes as ``sha256sum`` does, and give the list's own name and hash."""
    content = "".join(f"{file['sha256']}  {file['path']}\n" for file in files).encode()
    ctx.output(_HASHES).write_bytes(content)
    return {"path": _HASHES, "sha256": hashlib.sha256(content).hexdigest()}


def _css_text(text: str) -> Markup:
    """Escape text for a string in a style sheet, where HTML's escapes do not hold."""
    return Markup(re.sub(r"[^A-Za-z0-9]", lambda match: f"\\{ord(match[0]):06x}", text))
