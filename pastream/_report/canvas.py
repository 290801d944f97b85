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
from pastream._base.errors import printable
from pastream._times.scale import TimeScale

# Orange, blue and grey stay apart under the common kinds of colour blindness.
OBSERVED, EXPECTED, THRESHOLD, EPISODE = "#c2410c", "#2563a8", "#374151", "#fdf0dc"
_GRID, _FRAME = "#e8eaee", "#9aa1ad"
_LAST_YEAR = 9999  # smaller numbers may be years, which take no comma
_LONGEST_ID = 40  # letters of an id that fit a title
_LAYS_OUT_RIGHT_TO_LEFT = matplotlib.__version_info__ >= (3, 11)


class Chart(Figure):
    """A figure with one plot."""

    def __init__(self, size: tuple[float, float] = (6.4, 3.8)) -> None:
        super().__init__(figsize=size, layout="constrained")
        self.plot = self.add_subplot()
        self.plot.spines[["top", "right", "left"]].set_visible(False)
        self.plot.spines["bottom"].set_color(_FRAME)
        self.plot.tick_params(color=_FRAME)
        self.plot.tick_params(axis="y", which="both", length=0)
        self.plot.grid(axis="y", color=_GRID)
        self.plot.set_axisbelow(True)
        self.plot.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        self.plot.yaxis.set_major_formatter(plain_numbers())

    def titled(self, title: str) -> Self:
        # Neither $...$ nor TeX may be read into an id.
        self.plot.set_title(title, loc="left", pad=26, fontweight="bold", parse_math=False, usetex=False)
        return self

    def _repr_png_(self) -> bytes:
        """A notebook shows other figures only once pyplot has been set up."""
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plain_numbers() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{round(value, 9) + 0:,.12g}".replace("-", "−"))


def whole_counts(axes: Axes, most: float) -> None:
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    axes.set_ylim(0, 1.05 * max(most, 1))


def add_legend(axes: Axes) -> None:
    """Above the plot, where it hides no line; on the right, where wide labels cannot push it out."""
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False,
        borderpad=0, borderaxespad=0.5, handlelength=1.4, handletextpad=0.5, columnspacing=1.1,
    )  # fmt: skip


def time_axis(axes: Axes, edges: Ints, times: Ints | None, scale: TimeScale | None) -> Floats:
    """Label the horizontal axis, and return each sample's place on it."""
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
    axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=True))
    axes.xaxis.set_major_formatter(formatter)
    axes.set_xlabel(label)


def drawable(vertex: str) -> str:
    """Escape what would be drawn as an empty box or backwards, and shorten what would not fit."""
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
    if sum(map(len, letters)) <= _LONGEST_ID:
        return "".join(letters)
    # Both ends, since long ids often share their start.
    return "".join([*_fitting(letters), "…", *reversed(_fitting(letters[::-1]))])


def _fitting(letters: list[str]) -> list[str]:
    kept = letters[: _LONGEST_ID // 2]
    while sum(map(len, kept)) > _LONGEST_ID // 2:
        kept.pop()
    return kept
