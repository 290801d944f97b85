"""Rings and flagged accounts, in the terminal, a notebook, the report and the plots."""

import json
import re

import numpy as np
import pytest

import pastream
from pastream import plots
from pastream._report.terminal import render
from tests.shops import USERS, inserted, ring, shop, spray

NASTY = "_<script>$\\x$\x1b"


def detected(log, nasty=(), **options):
    sources, targets = (np.where(np.isin(ends, nasty), NASTY, "") + ends.astype(str) for ends in log[:2])
    return pastream.detect({"source": sources, "target": targets, "time": log[2]}, **options)


@pytest.fixture(scope="module")
def thin(tmp_path_factory):
    """A ring and a spray, no flagged target, and awkward ids; with the report."""
    path = tmp_path_factory.mktemp("report") / "report.html"
    log = spray(ring(shop(), accounts=12, each=4, within=300))
    result = detected(log, [*range(20_000, 20_012), 30_000, *range(USERS + 100, USERS + 130)], report=path)
    assert (result.anomaly, len(result.rings), result.flagged_accounts) == (False, 1, 13)
    return result, path.read_text(encoding="utf-8")


def test_every_view_opens_with_the_accounts_if_no_target_is_flagged(thin):
    result, page = thin
    tally = "12 accounts act together in 1 ring, and 1 more stands out on its own"
    assert f"<h1>{tally}</h1>" in page
    for text in (render(result), str(result)):
        assert text.startswith(f"{tally}.\nNo target is flagged.")
    for text in (render(result), str(result), result._repr_html_(), page):
        assert result.rings[0].summary in text
        assert re.search(r"Account \S.*30000\S* sent \d+ edges", text)
        assert "No anomaly" not in text
        assert "\x1b" not in text
    assert "<script" not in page + result._repr_html_()
    assert "Flagged targets" not in page
    assert page.count('alt="Chart: Who chose what, and when"') == 1


def test_a_result_rebuilt_from_json_says_the_same(thin):
    rebuilt = pastream.Result(**json.loads(thin[0].model_dump_json()))
    assert str(rebuilt) == str(thin[0])
    with pytest.raises(pastream.SettingsError, match="rebuilt from JSON"):
        plots.ring(rebuilt)


def test_the_terminal_cuts_long_lists_and_says_where_the_rest_is():
    log = shop()
    for account in range(30_000, 30_007):
        log = inserted(log, account % 10 * 2000 + 16_000 + np.arange(200), account, USERS + np.arange(200))
    text = render(detected(ring(log, accounts=10)))
    assert text.count("[account] Account 3000") == 5
    assert "Not listed: 2 more lone accounts." in text
    assert re.search(r"^  Accounts: (\d+, ){7}\d+ and 2 more\.$", text, re.MULTILINE)
    assert "--account-scores FILE has every account" in text


def test_flagged_targets_point_to_the_ring_that_served_them(tmp_path):
    result = detected(ring(shop(), accounts=20, orders=6, each=18), report=tmp_path / "report.html")
    assert re.search(r"^Group 1: ring 1 served 310\d, ", render(result), re.MULTILINE)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Flagged targets:" in page
    assert "Vertices that share their senders" not in page


def test_accounts_are_mentioned_only_if_they_were_judged():
    assert "No account is flagged, and there is no ring." in render(detected(shop()))
    assert not re.search(r"\b(accounts?|rings?)\b", render(detected(shop(), accounts=False)))


def test_the_chart_names_a_small_rings_accounts_and_gives_targets_shapes(thin):
    figure = plots.ring(thin[0])
    assert figure._repr_png_().startswith(b"\x89PNG")
    (axes,) = figure.axes
    assert len(axes.get_yticklabels()) == 12
    assert len(axes.get_legend().get_texts()) == 6
    assert len({line.get_marker() for line in axes.lines}) == 7
    assert sum(len(line.get_xdata()) for line in axes.lines) == thin[0].rings[0].edges
    with pytest.raises(pastream.SettingsError, match="no ring 2"):
        plots.ring(thin[0], 2)


def test_the_chart_of_a_large_ring_keeps_whole_targets():
    result = detected(ring(shop(), accounts=300, orders=100, each=60))
    *named, others = plots.ring(result).axes[0].lines
    assert min(len(line.get_xdata()) for line in named) >= 55
    assert 500 < len(others.get_xdata()) <= 1200 < result.rings[0].edges
