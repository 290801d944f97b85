import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import pastream
from pastream._engine.result import details_of
from replay.studies.streams import Anomaly, stream
from tests import naive
from tests.graphs import ageing_log, engine_of, general_logs, paper_graphs, pieces

EDGES = pastream.simulate(3000, 3, 0.1, 0.1, 1500, seed=1)


def detected(sources, targets, **options):
    return pastream.detect(np.column_stack([sources, targets]), **options)


@settings(max_examples=40)
@given(
    paper_graphs().map(lambda graph: graph[0]) | general_logs,
    st.lists(st.integers(0, 300)),
    st.booleans(),
    st.booleans(),
)
def test_any_batching_gives_the_same_result(edges, cuts, timed, undirected):
    assume(len(naive.general_choices(edges)) > 8)
    columns = [
        *map(list, zip(*edges, strict=True)),
        *([[row // 4 for row in range(len(edges))]] if timed else []),
    ]
    whole, split, single = (pastream.Engine(undirected=undirected) for _ in range(3))
    whole.update_many(*columns)
    for piece in pieces(len(edges), cuts):
        split.update_many(*(column[piece] for column in columns))
    for source, target, *time in zip(*columns, strict=True):
        single.update(str(source), target, *time)
    results = [engine.test(model="pa", replicates=3) for engine in (whole, split, single)]
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("timed", [False, True])
def test_testing_saving_and_pickling_do_not_disturb_ingestion(tmp_path, timed):
    columns = [[f"v{vertex}" for vertex in column] for column in EDGES.T] + [EDGES[:, 0] // 7] * timed
    whole, engine = pastream.Engine(), pastream.Engine()
    whole.update_many(*columns)
    engine.update_many(*(column[:4001] for column in columns))
    assert engine.test(replicates=0).rows.read == 4001
    engine.save(tmp_path / "engine")
    for resumed in (pickle.loads(pickle.dumps(engine)), pastream.Engine.load(tmp_path / "engine"), engine):
        resumed.update_many(*(column[4001:] for column in columns))
        assert resumed.test(replicates=19) == whole.test(replicates=19)


def test_the_finding_says_who_since_when_and_how_much():
    result = pastream.detect(EDGES)
    best = result.ranking[0]
    assert (result.anomaly, best.vertex, best.flagged, best.since_edge) == (True, "1500", True, 4500)
    assert best.received == np.count_nonzero(EDGES[:, 1] == 1500)
    assert best.share == pytest.approx(result.beta / (6 + result.delta + result.beta), rel=1e-3)
    assert [finding.evidence for finding in result.ranking] == sorted(
        (f.evidence for f in result.ranking), reverse=True
    )
    observed = naive.degrees(EDGES[:4500].tolist())
    expected = 0.0
    for row, (source, target) in enumerate(EDGES[4500:].tolist()):
        expected += (observed[1500] + result.delta) / ((source - 1) * (6 + result.delta) + row % 3)
        observed[target] += 1
    assert best.expected == pytest.approx(expected, rel=1e-9)


def test_undirected_rows_of_the_papers_graph_may_point_either_way():
    flipped = np.where(np.random.default_rng(0).random((len(EDGES), 1)) < 0.5, EDGES, EDGES[:, ::-1])
    assert detected(*flipped.T, undirected=True).ranking == pastream.detect(EDGES).ranking


def test_undirected_counts_both_ends_of_an_edge_between_old_vertices():
    others = np.arange(2000, 2060)
    edges = np.vstack([pastream.simulate(3000, 3, 0.1, seed=1), np.column_stack([np.full(60, 1000), others])])
    assert pastream.detect(edges, replicates=0).vertex != "1000"
    result = pastream.detect(edges, undirected=True)
    assert (result.vertex, result.anomaly, result.edges) == ("1000", True, 9060)
    assert 9000 <= result.ranking[0].since_edge < result.ranking[0].until_edge == 9060


def test_self_loops_are_counted_and_otherwise_ignored():
    result = pastream.detect(np.insert(EDGES, [100, 5000], [[7, 7], [99999, 99999]], axis=0))
    assert (result.rows.read, result.rows.used, result.rows.self_loops) == (9002, 9000, 2)
    assert result.ranking == pastream.detect(EDGES).ranking


def test_several_anomalies_are_flagged_and_a_strong_one_accuses_nobody():
    anomalies = [Anomaly(20, 4.0, 20), Anomaly(3000, 0.2, 3000), Anomaly(6000, 0.2, 6000)]
    result = detected(*stream(10_000, 3, 0.1, anomalies, [1]), alpha=0.005)
    assert result.model == "pa"
    assert {finding.vertex for finding in result.ranking if finding.flagged} == {"20", "3000", "6000"}
    assert detected(*stream(10_000, 3, 0.1, anomalies, [1]), alpha=0.005, top=1).flagged_count == 3


def test_an_old_vertex_that_turns_is_dated_from_then():
    best = detected(*stream(10_000, 3, 0.1, [Anomaly(500, 0.2, 8000)], [1])).ranking[0]
    assert best.vertex == "500"
    assert abs(best.since_edge - 24_000) < 1000


def test_auto_leaves_pa_where_it_does_not_fit_and_forcing_it_warns():
    chosen, forced = (pastream.detect(ageing_log(), model=model, replicates=19) for model in ("auto", "pa"))
    assert (chosen.model, chosen.pa_fits, chosen.beta) == ("adaptive", False, None)
    assert "does not fit" in chosen.model_reason
    assert (forced.model, forced.pa_fits) == ("pa", False)
    assert "does not fit" in forced.warnings[0]


def test_the_adaptive_baseline_finds_a_vertex_planted_in_an_ageing_log():
    edges = ageing_log()
    edges[6000::100, 1] = 1900
    result = pastream.detect(edges)
    assert (result.model, result.anomaly, result.vertex, result.flagged_count) == (
        "adaptive",
        True,
        "1900",
        1,
    )
    assert result.p_value < 0.05
    assert result.ranking[0].received > 2 * result.ranking[0].expected


@pytest.mark.parametrize(
    "name", ["vis-citations.csv.gz", "hepph-citations.csv.gz", "soc-sign-bitcoinotc.csv", "CollegeMsg.txt.gz"]
)
def test_real_logs_have_few_flags(shared_data, name):
    result = pastream.detect(shared_data / "real" / name)
    assert (result.model, len(result.ranking)) == ("adaptive", 10)
    assert result.flagged_count <= max(0.002 * len(details_of(result).vertex_evidence), 5)


def test_both_formats_of_one_log_give_one_ranking(shared_data):
    results = (
        pastream.detect(shared_data / "real" / name) for name in ("CollegeMsg.txt.gz", "out.opsahl-ucsocial")
    )
    snap, konect = ([(finding.vertex, finding.evidence) for finding in result.ranking] for result in results)
    assert snap == konect


@pytest.mark.parametrize(
    ("edges", "cause"), [([], "no edges"), ([(1, 2)], "too small"), ([(1, 2), (3, 4), (5, 6)], "too small")]
)
def test_too_few_edges_get_an_explanation(edges, cause):
    with pytest.raises(pastream.InputError, match=cause):
        (engine_of(edges) if edges else pastream.Engine()).test()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alpha": 1}, "alpha cannot be 1"),
        ({"delta": -3}, "above -m"),
        ({"replicates": -1}, "replicates cannot"),
        ({"screen": "degre"}, "no screen 'degre'; choose from all, degree"),
        ({"screen": "degree:size=3"}, "no option 'size'"),
        ({"model": "adaptive", "delta": 0}, "belong to the paper's test"),
        ({"model": "ba"}, "no baseline 'ba'"),
        ({"estimator": "beta:tau=3"}, "needs --delta"),
        ({"replicate": 3}, "no option 'replicate'"),
    ],
)
def test_bad_settings_are_named(options, cause):
    with pytest.raises(pastream.SettingsError, match=cause):
        pastream.detect(EDGES, **options)
