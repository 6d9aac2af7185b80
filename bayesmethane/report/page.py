"""report.html: one file that needs nothing else."""

import base64
from collections.abc import Mapping

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayesmethane.messages import Message
from bayesmethane.report import content
from bayesmethane.report.kinds import answer, kind_of
from bayesmethane.report.patient import table as own_figures
from bayesmethane.results.summary import Summary

template = Environment(
    loader=PackageLoader("bayesmethane.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
).get_template


def banners(summary: Summary) -> list[str]:
    """What must be read before any number."""
    simulated = Message("banner_simulated") if summary.simulated else ""
    return [line for line in (simulated, content.doubtful(summary)) if line]


def html(summary: Summary, images: Mapping[str, bytes]) -> str:
    return template("report.html").render(
        summary=summary,
        method=content.METHODS[summary.method],
        banners=banners(summary),
        as_measured=own_figures.sections(summary),
        answer=answer(summary),
        sections=kind_of(summary).sections(summary),
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
    )
