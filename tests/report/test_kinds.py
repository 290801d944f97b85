"""Under a learned baseline, findings are told by kind and against what is usual."""

import re

import numpy as np
import pandas as pd
import pytest

import pastream
from pastream import plots
from pastream._engine.result import details_of
from pastream._report.page import render_page
from pastream._report.terminal import render
from tests.report.test_page import Page
from tests.report.test_plots import lines
from tests.shops import CUSTOMER, USERS, as_csv, farm, inserted, shop

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

FARMED = [CUSTOMER, CUSTOMER + 1]
THRICE, *VIRAL = range(USERS + 200, USERS + 204)
FLOODED = USERS + 300


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Four large surges, of which one comes three times; a small flood; and a small farm."""
    random, log = np.random.default_rng(0), farm(shop(), FARMED)
    bursts = [
        (THRICE, 8000),
        (THRICE, 17_000),
        (THRICE, 27_000),
        *zip(VIRAL, (11_000, 20_000, 24_000), strict=True),
    ]
    for item, start in bursts:
        log = inserted(log, random.integers(start, start + 300, 150), random.integers(0, USERS, 150), item)
    log = inserted(log, random.integers(14_000, 14_300, 40), 7, FLOODED)
    return as_csv(tmp_path_factory.mktemp("kinds") / "log.csv", log)


@pytest.fixture(scope="module")
def result(log):
    result = pastream.detect(log, top=4, scores=log.with_name("scores.csv"))
    assert result.flagged_by_kind == {"coordinated": 2, "repeat": 1, "surge": 4}
    assert {each.kind for each in result.ranking} == {"surge"}
    return result


@pytest.fixture(scope="module")
def page(result):
    return Page(render_page(result))


def rows_of(text):
    head, *rows = next(part for part in text.split("\n\n") if part.startswith("rank")).splitlines()
    return [dict(zip(head.split()[:7], row.split(), strict=False)) for row in rows]


def finding_on(result, vertex):
    return next(each for each in details_of(result).flagged if each.vertex == str(vertex))


def test_everything_opens_with_the_count_of_each_kind(result, page):
    tally = f"7 of {result.vertices:,} vertices are flagged: 2 coordinated, 1 repeat, 4 surge"
    for text in (str(result), render(result), Page(result._repr_html_()).text):
        assert text.startswith(tally)
    assert tally in page.text.partition("Ranking")[0]


def test_surges_do_not_crowd_out_the_other_kinds(result, page):
    rows = rows_of(render(result))
    assert [row["kind"] for row in rows] == ["coordinated", "coordinated", "repeat", "surge"]
    assert (rows[2]["vertex"], rows[3]["rank"]) == (str(FLOODED), "1")
    assert page.values("id") == [f"rank-{row['rank']}" for row in rows]
    for text in (render(result), page.text):
        assert re.search(r"3 more are flagged \(3 surge\).*--top 7", text)
        assert all(finding_on(result, row["vertex"]).summary in text for row in rows)


def test_the_strongest_of_each_kind_is_always_shown(log):
    rows = rows_of(render(pastream.detect(log, top=1)))
    assert [row["kind"] for row in rows] == ["coordinated", "repeat", "surge"]


def test_a_result_rebuilt_from_json_says_the_same_and_owns_up_to_the_rest(result):
    rebuilt = pastream.Result.model_validate_json(result.model_dump_json())
    assert str(rebuilt) == str(result)
    assert "3 more are flagged (2 coordinated, 1 repeat)" in render(rebuilt)


def test_usual_is_shown_and_expected_is_not(result, page):
    for row in rows_of(render(result)):
        assert float(row["usual"]) == pytest.approx(finding_on(result, row["vertex"]).usual, rel=0.05)
    for text in (str(result), render(result), result._repr_html_(), page.text):
        assert "expected" not in text.lower()


def test_a_result_of_an_earlier_release_falls_back_on_expected_and_claims_no_kind(result):
    record = result.model_dump(
        exclude={"flagged_by_kind": True, "ranking": {"__all__": {"usual", "kind", "episodes"}}}
    )
    text = render(pastream.Result(**record))
    assert text.startswith(f"7 of {result.vertices:,} vertices are flagged.\n")
    first = rows_of(text)[0]
    assert "kind" not in first
    assert float(first["usual"]) == pytest.approx(result.ranking[0].expected, rel=0.05)


def test_only_the_kinds_asked_for_are_counted(log, tmp_path):
    assert render(pastream.detect(log, kind="repeat")).partition("\n")[0].endswith("is flagged: 1 repeat.")
    quiet = pastream.detect(as_csv(tmp_path / "log.csv", shop()), kind="coordinated")
    for text in (render(quiet), Page(render_page(quiet)).text):
        assert "No finding of the kind coordinated" in text


def test_the_scores_end_with_the_kind_and_usual_of_flagged_rows(result, log):
    table = pd.read_csv(log.with_name("scores.csv"), dtype={"vertex": str})
    assert list(table.columns[-2:]) == ["kind", "usual"]
    assert table.kind.notna().tolist() == table.usual.notna().tolist() == table.flagged.tolist()
    for row in table[table.flagged].itertuples():
        finding = finding_on(result, row.vertex)
        assert (row.kind, row.usual) == (finding.kind, pytest.approx(finding.usual))


def test_every_episode_is_told_and_marked(log):
    result = pastream.detect(log, top=7)
    episodes = finding_on(result, THRICE).episodes
    for text in (render(result), Page(result._repr_html_()).text, Page(render_page(result)).text):
        assert "It stood out 3 times" in text
        assert all(each.summary.removeprefix(f"Vertex {THRICE} ") in text for each in episodes)
    assert len(plots.edges(result, THRICE).axes[0].patches) == 3


def test_the_papers_test_tells_several_episodes_too():
    edges = pastream.simulate(vertices=3000, m=3, delta=0.1, seed=1)
    edges[3000:3080:2, 1] = edges[8000:8120:2, 1] = 900
    text = render(pastream.detect(edges, model="pa", top=1, replicates=39))
    assert text.startswith("Vertex 900 takes more edges")
    assert "It stood out 2 times" in text
    assert "kind" not in rows_of(text)[0]


@pytest.mark.parametrize("vertex", [VIRAL[0], FLOODED])
def test_a_brief_episode_fills_its_chart_and_has_margins(result, vertex):
    drawn, finding = lines(plots.edges(result, vertex, episode=True)), finding_on(result, vertex)
    (days, totals), ((start, end), usual) = drawn["received"], drawn["usual"]
    assert 0.3 < (start - days[0]) / (end - start) <= 0.51
    assert 0.3 < (days[-1] - end) / (end - start) <= 0.51
    assert np.ptp(np.interp([start, end], days, totals)) == pytest.approx(finding.received, abs=2)
    assert np.ptp(usual) == pytest.approx(finding.usual)


def test_the_first_chart_of_a_finding_is_its_episode(page):
    assert page.values("alt")[0] == "Chart: The episode"


@pytest.mark.parametrize(
    ("vertex", "shown"), [("<script>x</script>",) * 2, ("a\x1b[2J\u202eb", "a\\x1b[2J\\u202eb")]
)
def test_ids_stay_text(log, vertex, shown):
    frame = pd.read_csv(log, dtype=str).replace({"item": {str(THRICE): vertex}})
    result = pastream.detect(frame, top=7)
    assert f"[surge] Vertex {shown} " in render(result)
    for page in (Page(render_page(result)), Page(result._repr_html_())):
        assert shown in page.ids
        assert "script" not in [tag for tag, _ in page.elements]
        assert page.text.isprintable()
