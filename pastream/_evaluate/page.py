"""A backtest as one web page, which draws the trade-off between alerts and what they catch."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, PercentFormatter

from pastream._base.settings import FilePath
from pastream._evaluate import wording
from pastream._evaluate.result import CatchRate, Evaluation, TriedSetting
from pastream._report.canvas import EXPECTED, OBSERVED, THRESHOLD, add_legend, plain_numbers
from pastream._report.rendering import data_url, image, templates, write_page

_MISSES_LISTED = 500


def write_report(result: Evaluation, path: FilePath) -> None:
    write_page(path, partial(_render, result))


def _render(result: Evaluation) -> str:
    template = templates().get_template("evaluation.html")
    return template.render(
        result=result,
        wording=wording,
        misses=wording.misses(result, _MISSES_LISTED) if result.labels else "",
        trade_off=image(_draw_trade_off, result),
        sizes_chart=partial(image, _draw_sizes),
        as_json=data_url("application/json", result.model_dump_json(indent=2).encode()),
    )


def _draw_trade_off(axes: Axes, result: Evaluation) -> None:
    """The share caught against the alerts, with a point for each setting."""

    def load(setting: TriedSetting) -> float:
        return setting.alerts if setting.alerts_per_day is None else setting.alerts_per_day

    settings = sorted(result.settings, key=load)
    loads = list(map(load, settings))
    caught = np.array([each.planted_caught for each in settings])
    errors = np.abs(np.transpose([each.planted_caught_interval for each in settings]) - caught)
    axes.errorbar(loads, caught, errors, marker="o", color=EXPECTED, elinewidth=0.8, label="planted")
    if result.labels:
        axes.plot(loads, [each.recall or 0 for each in settings], marker="s", color=OBSERVED, label="labels")
        axes.plot(load(result.default), result.default.recall or 0, "D", color=OBSERVED, fillstyle="none")
    default, best = result.default, result.suggested
    axes.plot(load(default), default.planted_caught, "D", color=THRESHOLD, label="default")
    axes.plot(load(best), best.planted_caught, "o", color=EXPECTED, markersize=14, fillstyle="none")
    axes.set_xlabel("alerts" if result.days is None else "alerts a day")
    axes.set_xlim(left=0)
    axes.locator_params("x", nbins=5)
    axes.xaxis.set_major_formatter(plain_numbers())
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(axes)


def _draw_sizes(axes: Axes, suggested: list[CatchRate], default: list[CatchRate]) -> None:
    """The share of one kind that was caught, against its size."""
    sizes = [rate.size for rate in suggested]
    low, high = np.transpose([rate.caught_interval for rate in suggested])
    axes.fill_between(sizes, low, high, color=EXPECTED, alpha=0.15, linewidth=0)
    axes.plot(sizes, [rate.caught for rate in suggested], marker="o", color=EXPECTED, label="suggested")
    axes.plot(sizes, [rate.caught for rate in default], "--", color=THRESHOLD, label="default")
    axes.set_xscale("log")
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel("planted edges")
    axes.set_ylim(-0.03, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(axes)
