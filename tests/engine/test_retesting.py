"""A test goes on from the last one, and gives what a fresh engine would."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pastream
from pastream._engine.result import details_of
from pastream._online.pipeline import Pipeline
from pastream._paper import sums
from tests.graphs import ageing_log, pieces
from tests.live.saved_objects import Counts

PAPERS = pastream.simulate(300, 3, 0.1, 0.5, 150, seed=1)
# Its density grows, which moves the quadrature's nodes.
DENSE = np.vstack([ageing_log(150), np.random.default_rng(0).zipf(1.4, (450, 2)).clip(max=170)])


def fresh(columns, end, undirected=False, **options):
    engine = pastream.Engine(undirected=undirected)
    engine.update_many(*(column[:end] for column in columns))
    return outcome(engine, **options)


def outcome(engine, **options):
    try:
        return engine.test(**options)
    except pastream.InputError as error:
        return str(error)


@settings(max_examples=40)
@given(
    st.sampled_from([PAPERS, DENSE]),
    st.lists(st.integers(0, 900), min_size=1, max_size=5),
    st.sampled_from([None, 1, 7, 50, 100]),
    st.booleans(),
    st.sampled_from(["auto", "pa", "adaptive", Counts()]),
)
def test_a_repeated_test_equals_a_fresh_one(edges, cuts, tie, undirected, model):
    """Ties of 100 open the log, and cuts fall within ties."""
    columns = [*np.char.add("v", edges.astype(str)).T, *([np.arange(len(edges)) // tie] if tie else [])]
    engine, options = pastream.Engine(undirected=undirected), {"model": model, "replicates": 3, "top": 4}
    for piece in pieces(len(edges), cuts):
        engine.update_many(*(column[piece] for column in columns))
        assert outcome(engine, **options) == fresh(columns, piece.stop, undirected, **options)


def test_a_repeated_test_reads_only_the_new_edges_and_the_open_tie(monkeypatch):
    edges, counted = pastream.simulate(20_000, 3, 0.1, seed=1), {"baseline": 0, "tallies": 0, "moments": 0}
    columns, engine = [*edges.T, np.arange(len(edges)) // 7], pastream.Engine()

    def count(owner, name, role, rows):
        original = getattr(owner, name)

        def counting(*arguments):
            counted[role] += rows(*arguments)
            return original(*arguments)

        monkeypatch.setattr(owner, name, counting)

    engine.update_many(*(column[:59_000] for column in columns))
    engine.test(replicates=0)
    count(Pipeline, "forecast", "baseline", lambda _, edges, vertices: len(edges))
    count(sums.Tallies, "extend", "tallies", lambda tallies, targets, _: len(targets) - tallies.edges)
    count(
        sums, "_fill_blocks", "moments", lambda *arguments: (len(arguments[-1]) - arguments[-2]) * sums.BLOCK
    )
    engine.update_many(*(column[59_000:] for column in columns))
    engine.test(replicates=0)
    assert 2000 <= counted["baseline"] <= 2 * 1007
    assert 1000 <= counted["tallies"] <= 1007
    assert 1000 <= counted["moments"] <= 1000 + 4 * sums.BLOCK


@pytest.mark.parametrize("model", ["pa", "adaptive"])
def test_a_results_charts_outlast_the_engines_growth(model):
    columns, engine = [*DENSE.T, np.arange(len(DENSE)) // 50], pastream.Engine()
    engine.update_many(*(column[:630] for column in columns))
    result = engine.test(model=model, replicates=0, top=25)
    engine.update_many(*(column[630:] for column in columns))
    expected = pickle.loads(pickle.dumps(fresh(columns, 630, model=model, replicates=0, top=25)))
    for rank, finding in enumerate(result.ranking):
        ours, theirs = (details_of(each).traces[rank] for each in (result, expected))
        np.testing.assert_equal(ours, theirs)
        assert np.ptp(ours.expected[ours.episode]) == pytest.approx(finding.usual)


def test_a_plugin_that_raises_in_a_test_leaves_the_engine_as_it_was():
    class Broken(pastream.Screen):
        def select(self, graph):
            raise ValueError

    columns, engine = [*PAPERS.T, np.arange(900) // 50], pastream.Engine()
    engine.update_many(*(column[:630] for column in columns))
    with pytest.raises(pastream.PluginError):
        engine.test(screen=Broken())
    engine.update_many(*(column[630:] for column in columns))
    assert engine.test() == fresh(columns, 900)


def test_an_episode_within_a_held_backlog_keeps_its_own_dates():
    """The later two thirds arrive sorted by target, so all of them are still held at the test."""
    edges, times = pastream.simulate(6000, 3, 0.1, seed=1), 1000 + np.arange(18_000)
    edges[9000:9300:3, 1] = 2000
    order = np.append(np.arange(6000), 6000 + np.argsort(edges[6000:, 1], kind="stable"))
    engine = pastream.Engine()
    engine.update_many(*edges[order].T, times[order])
    finding = engine.test(model="adaptive").ranking[0]
    assert finding.vertex == "2000"
    assert (int(finding.since_time), int(finding.until_time)) == (
        times[finding.since_edge - 1],
        times[finding.until_edge - 1],
    )
    assert finding.until_time == "10297"
