"""A result as one web page that needs no other file, no script and no network."""

import json
import re
import threading
from base64 import b64encode
from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style

from pastream._base.errors import SettingsError, printable
from pastream._base.settings import FilePath
from pastream._engine.result import Result, details_of
from pastream._report import charts, terminal, wording
from pastream._report.canvas import Chart

_CHARTED = 20  # vertices; more would make a slow page of many megabytes
_BRIEF = 0.25  # of a vertex's life: an episode this short is drawn close up too
_CHART_INCHES = (4.3, 2.9)  # small, so that the lettering is still legible on a phone
_STYLE = {
    "font.size": 10.5,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "svg.fonttype": "none",
    "svg.hashsalt": "pastream",  # the same result gives the same page
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], "#414957"),
}
_STYLE_LOCK = threading.Lock()  # matplotlib has one style for the process


def write_report(result: Result, path: FilePath) -> None:
    page = render_page(result)
    try:
        Path(path).write_text(page, encoding="utf-8")
    except OSError as error:
        raise SettingsError(f"cannot write the report to {path}: {error.strerror}") from None


def render_page(result: Result) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pastream._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        amount=wording.amount,
        claim=wording.claim,
        percent=wording.percent,
        printable=printable,
        short=_shortened,
        number="{:,}".format,
        score="{:,.1f}".format,
    )
    return environment.get_template("page.html").render(
        result=result,
        details=details_of(result),
        charted=result.ranking[:_CHARTED],
        threshold=charts.evidence_threshold(result),
        certainty=wording.certainty(result),
        estimates=terminal.estimates_line(result).removeprefix("Estimates: "),
        rows=terminal.rows_line(result).removeprefix("Rows: "),
        moment=partial(_moment, result),
        ending=partial(_ending, result),
        is_brief=partial(_is_brief, result),
        edges_chart=partial(_image, charts.draw_edges, result),
        episode_chart=partial(_image, charts.draw_episode, result),
        evidence_chart=partial(_image, charts.draw_evidence, result),
        null_chart=partial(_image, charts.draw_null, result),
        fit_chart=partial(_image, charts.draw_fit, result),
        as_json=_data_url("application/json", json.dumps(result.model_dump(mode="json"), indent=2).encode()),
    )


def _image(draw: Callable[..., None], *arguments: Any) -> str:
    image = BytesIO()
    with _STYLE_LOCK, matplotlib.style.context(["default", _STYLE]):
        chart = Chart(_CHART_INCHES)
        draw(chart.plot, *arguments)
        chart.savefig(image, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return _data_url("image/svg+xml", image.getvalue())


def _data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{b64encode(content).decode()}"


def _moment(result: Result, rank: int, until: bool = False) -> str:
    return re.sub(r"T(\d\d:\d\d:\d\d)[.\d]*Z$", r" \1 UTC", wording.moment(result, rank, until))


def _ending(result: Result, rank: int) -> str:
    lasts = result.ranking[rank].until_edge == result.edges
    return "the end of the log" if lasts else _moment(result, rank, until=True)


def _is_brief(result: Result, rank: int) -> bool:
    finding, life = result.ranking[rank], details_of(result).traces[rank].edges
    return bool(finding.until_edge - finding.since_edge < _BRIEF * (life[-1] - life[0]))


def _shortened(text: str, longest: int = 48) -> str:
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[-longest // 2 :]}"
