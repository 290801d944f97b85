import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.dates import num2date

import pastream
from pastream import plots
from pastream._report.charts import degree_tail

# matplotlib warns of a missing glyph, and of a layout that collapsed.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def lines(figure):
    return {line.get_label(): np.array(line.get_data(), float) for line in figure.axes[0].lines}


def test_an_episode_ends_at_the_numbers_of_the_ranking(any_result):
    for finding in any_result.ranking:
        drawn = lines(plots.edges(any_result, finding.vertex, episode=True))
        if any_result.model == "pa":
            assert drawn["received"][1, [0, -1]].tolist() == [0, finding.received]
            assert drawn["expected"][1, -1] == pytest.approx(finding.expected)
        else:
            assert drawn["received"][1, -1] - drawn["usual"][1, 0] >= finding.received
            assert np.ptp(drawn["usual"][1]) == pytest.approx(finding.usual)
        assert (np.diff(drawn["received"]) >= 0).all()
    if not any_result.ranking:
        with pytest.raises(pastream.SettingsError, match="the ranking is empty"):
            plots.edges(any_result)


def test_edges_are_those_of_the_log():
    edges = pastream.simulate(vertices=500, m=3, delta=0.1, beta=1, tau=200, seed=1)
    places, received = lines(plots.edges(pastream.detect(edges, replicates=0), 200))["received"]
    assert (places[0], places[-1]) == (600, 1500)
    assert received.tolist() == [np.count_nonzero(edges[: int(place), 1] == 200) for place in places]


def test_evidence_reaches_the_statistic(result_of):
    paper, adaptive = result_of("forced pa"), result_of("burst")
    assert lines(plots.evidence(paper))["evidence"][1, -1] == pytest.approx(paper.statistic)
    drawn = lines(plots.evidence(adaptive))
    assert drawn["evidence"][1].max() == pytest.approx(adaptive.statistic)
    assert drawn["threshold"][1, 0] == adaptive.critical_value


@pytest.mark.parametrize("kind", ["untested", "own detector"])
def test_no_threshold_is_drawn_where_none_applies_to_the_evidence(result_of, kind):
    assert list(lines(plots.evidence(result_of(kind)))) == ["evidence"]


def test_times_become_the_axis(result_of):
    days = lines(plots.edges(result_of("dates"), episode=True))["usual"][0]
    assert num2date(days[-1]).isoformat()[:16] == result_of("dates").ranking[0].until_time[:16]
    assert lines(plots.edges(result_of("years")))["received"][0, -1] == 2019


def test_the_null_plot_holds_every_replicate(result_of):
    figure = plots.null(result_of("pa"))
    assert figure.axes[0].patches[0].get_data().values.sum() == 39
    assert f"{result_of('pa').statistic:,.1f}" in figure.axes[0].texts[0].get_text()
    tiny = result_of("tiny")
    assert lines(plots.null(tiny))["this log"][0, 0] == tiny.statistic


def test_the_null_plot_of_a_learned_baseline_shows_its_bound(result_of):
    result = result_of("burst")
    drawn = lines(plots.null(result))
    assert drawn["this log"][:, 0].tolist() == [result.statistic, 1]
    evidence, counts = drawn["chance"]
    # At the threshold that chance alone would set, the line is at alpha.
    assert counts == pytest.approx(0.05 * np.exp(result.critical_value / result.inflation - evidence))


def test_the_fit_is_by_degrees_on_the_papers_graphs_and_else_by_forecasts(result_of):
    assert "preferential attachment" in lines(plots.fit(result_of("forced pa")))
    assert lines(plots.fit(result_of("misfit")))["learned baseline"][1, -1] > 100


@pytest.mark.parametrize(("m", "delta"), [(1, 0.0), (3, -1.5), (3, 6.0)])
def test_the_degree_law_is_that_of_simulated_graphs(m, delta):
    vertices = 100_000
    in_degree = np.bincount(pastream.simulate(vertices, m, delta, seed=1)[:, 1] - 1, minlength=vertices)
    found, law = (in_degree[:, None] >= np.arange(10)).mean(axis=0), degree_tail(m, delta, 10)
    assert (abs(found - law) <= 4 * np.sqrt(law * (1 - law) / vertices)).all()


@pytest.mark.parametrize(
    ("vertex", "shown"),
    [
        ("$\\frac{a$ and $b$", "$\\frac{a$ and $b$"),
        ("a\x1b\n\u202eb", "a\\x1b\\n\\u202eb"),
        ("用户", "\\u7528\\u6237"),
        ("Zoë Ж", "Zoë Ж"),
        ("a" * 500 + "z" * 500, "a" * 20 + "…" + "z" * 20),
    ],
    ids=["mathematics", "controls", "no glyph", "accents", "long"],
)
def test_ids_stay_text(result_naming, vertex, shown):
    with matplotlib.rc_context({"font.family": "DejaVu Sans"}):
        figure = plots.edges(result_naming(vertex))
        assert figure.axes[0].get_title(loc="left") == f"Edges to {shown}"
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_what_cannot_be_plotted_is_explained(result_of):
    with pytest.raises(pastream.SettingsError, match="'nobody' is not among the 2 ranked"):
        plots.evidence(result_of("pa"), "nobody")
    with pytest.raises(pastream.SettingsError, match="replicates above 0"):
        plots.null(result_of("untested"))
    with pytest.raises(pastream.SettingsError, match="rebuilt from JSON"):
        plots.fit(pastream.Result.model_validate_json(result_of("pa").model_dump_json()))


def test_plots_leave_matplotlib_as_it_was():
    script = """
import io, sys, matplotlib
before = dict(dict.items(matplotlib.rcParams))  # as stored: reading the backend would choose one
import pastream
result = pastream.detect(pastream.simulate(vertices=300, m=3, delta=0.1, seed=1), model="pa")
from tests.shops import ring, shop
with_ring = pastream.detect(pastream.EdgeBatch(*ring(shop())))
for name in pastream.plots.__all__:
    getattr(pastream.plots, name)(with_ring if name == "ring" else result).savefig(io.BytesIO())
print("matplotlib.pyplot" in sys.modules, dict(dict.items(matplotlib.rcParams)) == before)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "True"]
