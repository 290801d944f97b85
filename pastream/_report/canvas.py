"""What all charts share: the figure, the colours, the axis of time and the spelling of ids."""

import unicodedata
from io import BytesIO
from typing import Any, Self

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pastream._base.arrays import Floats, Ints
from pastream._base.messages import printable
from pastream._times.scale import TimeScale

# Orange, blue and grey stay apart under the common kinds of colour blindness.
OBSERVED = "#c2410c"
EXPECTED = "#2563a8"
THRESHOLD = "#374151"
EPISODE = "#fdf0dc"
_GRID = "#e8eaee"
_FRAME = "#9aa1ad"
_LAST_YEAR = 9999  # smaller numbers may be years, which take no comma
_LONGEST_ID = 40  # letters of an id that fit a title
_LAYS_OUT_RIGHT_TO_LEFT = matplotlib.__version_info__ >= (3, 11)


class Chart(Figure):
    """A figure with one set of axes, `plot`, in the style of all our charts."""

    def __init__(self, size: tuple[float, float] = (6.4, 3.8)) -> None:
        super().__init__(figsize=size, layout="constrained")
        self.plot = self.add_subplot()
        self.plot.spines[["top", "right", "left"]].set_visible(False)
        self.plot.spines["bottom"].set_color(_FRAME)
        self.plot.tick_params(color=_FRAME)
        self.plot.tick_params(axis="y", which="both", length=0)
        self.plot.grid(axis="y", color=_GRID)
        self.plot.set_axisbelow(True)
        self.plot.yaxis.set_major_locator(round_ticks())
        self.plot.yaxis.set_major_formatter(plain_numbers())

    def titled(self, title: str) -> Self:
        # Neither $...$ nor TeX may be read into an id.
        self.plot.set_title(title, loc="left", pad=26, fontweight="bold", parse_math=False, usetex=False)
        return self

    def _repr_png_(self) -> bytes:
        """Show the chart in a notebook. A plain figure shows only once pyplot has been set up."""
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def round_ticks(most: int = 5, integer: bool = False) -> MaxNLocator:
    return MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer)


def plain_numbers() -> FuncFormatter:
    """Labels such as 1,000,000, with a true minus sign. Adding 0 turns -0 into 0."""
    return FuncFormatter(lambda value, _: f"{round(value, 9) + 0:,.12g}".replace("-", "−"))


def count_axis(axes: Axes, most: float) -> None:
    """Let the vertical axis show whole numbers, from 0 to a little above `most`."""
    axes.yaxis.set_major_locator(round_ticks(integer=True))
    axes.set_ylim(0, 1.05 * max(most, 1))


def add_legend(axes: Axes) -> None:
    """Put the legend above the plot, where it hides no line, and on the right, clear of wide labels."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        borderpad=0,
        borderaxespad=0.5,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.1,
    )


def time_axis(axes: Axes, edges: Ints, times: Ints | None, scale: TimeScale | None) -> Floats:
    """Label the horizontal axis, and return each sample's place on it.

    `edges` counts the edges of the log at each sample, and `times` holds its time as a key in `scale`.
    """
    # Where time stands still or runs backwards, only the count of edges spreads the samples out.
    if scale is None or times is None or times[0] == times[-1] or (times[1:] < times[:-1]).any():
        places = edges.astype(np.float64)
        _number_axis(axes, places, "edges in the log so far", plain_numbers())
    elif scale.kind == "number":
        places = times / 10.0**scale.decimals
        years = places[-1] <= _LAST_YEAR
        _number_axis(axes, places, "time", "{x:.12g}" if years else plain_numbers())
    else:
        places = date2num([scale.moment(key) for key in times.tolist()])  # type: ignore[no-untyped-call]
        locator = AutoDateLocator(tz="UTC", minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz="UTC"))  # type: ignore[no-untyped-call]
        axes.set_xlabel("time (UTC)", loc="left")  # The date is written on the right.
    axes.margins(x=0.02)
    return places


def _number_axis(axes: Axes, places: Floats, label: str, formatter: Any) -> None:
    ticks = 5 if np.abs(places).max() < 1e6 else 3
    axes.xaxis.set_major_locator(round_ticks(ticks, integer=True))
    axes.xaxis.set_major_formatter(formatter)
    axes.set_xlabel(label)


def drawable(vertex: str, longest: int = _LONGEST_ID) -> str:
    """An id for a chart: shortened to fit, and escaped where it would be drawn as boxes or backwards."""
    fonts = [
        get_font(findfont(FontProperties(family=[family], weight="bold")))
        for family in matplotlib.rcParams["font.family"]
    ]

    def can_draw(char: str) -> bool:
        in_order = _LAYS_OUT_RIGHT_TO_LEFT or unicodedata.bidirectional(char) not in ("R", "AL")
        return in_order and any(font.get_char_index(ord(char)) for font in fonts)

    letters = [
        printable(char) if can_draw(char) else char.encode("unicode_escape").decode("ascii")
        for char in vertex
    ]
    if sum(map(len, letters)) <= longest:
        return "".join(letters)
    # Both ends, since long ids often share their start.
    return "".join([*_first(letters, longest // 2), "…", *reversed(_first(letters[::-1], longest // 2))])


def _first(letters: list[str], room: int) -> list[str]:
    """As many letters as fit the room. An escaped letter is never cut, but one is always kept."""
    kept = letters[:room]
    while len(kept) > 1 and sum(map(len, kept)) > room:
        kept.pop()
    return kept
