"""What the report and the live page share: the templates, and charts as images within the page."""

import threading
from base64 import b64encode
from collections.abc import Callable
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style

from pastream._base.errors import SettingsError
from pastream._base.messages import amount, percent, printable
from pastream._base.settings import FilePath
from pastream._parallel.phases import report_phase
from pastream._report import wording
from pastream._report.canvas import Chart

_CHART_INCHES = (4.3, 2.9)  # small, so that the lettering is still legible on a phone
_STYLE = {
    "font.size": 10.5,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "svg.fonttype": "none",
    "svg.hashsalt": "pastream",  # the same result gives the same page
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], "#414957"),
}
_STYLE_LOCK = threading.Lock()  # matplotlib has one style for the process


@cache
def templates() -> jinja2.Environment:
    """The pages in the folder `templates`, with the filters that they use."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pastream._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        amount=amount,
        noun=wording.noun,
        predicate=wording.predicate,
        episode_sentence=wording.episode_sentence,
        usual=wording.usual_cell,
        percent=percent,
        printable=printable,
        short=wording.shortened,
        number="{:,}".format,
        score="{:z,.1f}".format,
    )
    return environment


def write_page(path: FilePath, render: Callable[[], str]) -> None:
    report_phase("Drawing the report")
    page = render()
    try:
        Path(path).write_text(page, encoding="utf-8")
    except OSError as error:
        raise SettingsError(f"cannot write the report to {path}: {error.strerror}") from None


def image(draw: Callable[..., None], *arguments: Any) -> str:
    """The chart that `draw(axes, *arguments)` makes, as a URL that holds its SVG."""
    drawn = BytesIO()
    with _STYLE_LOCK, matplotlib.style.context(["default", _STYLE]):
        chart = Chart(_CHART_INCHES)
        draw(chart.plot, *arguments)
        chart.savefig(drawn, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return data_url("image/svg+xml", drawn.getvalue())


def data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{b64encode(content).decode()}"
