from collections import Counter

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import digamma

import pastream
from pastream._paper.likelihood import MAX_BETA
from pastream._paper.loglik import MAX_OFFSET, MIN_OFFSET
from pastream._paper.quadrature import add_moments, node_weights, nodes_between, shrink_histogram
from tests import naive
from tests.graphs import engine_of, general_logs, paper_graphs, view_of

offsets, betas = st.floats(0.01, 50), st.floats(0, 100)


@given(paper_graphs())
def test_streamed_state_is_the_papers(graph):
    edges, m = graph
    engine = pastream.Engine()
    for edge in edges:
        engine.update(*edge)
    view, (step, _, target, degree) = view_of(engine), naive.choices(edges, m)
    tallies = view.tallies
    assert view.m == m
    assert dict(enumerate(view.degree.tolist(), 1)) == naive.degrees(edges)
    assert {k + m: count for k, count in enumerate(tallies.histogram) if count} == Counter(degree)
    pull = np.bincount(target.astype(int) - 1, (step - 1) / (degree - m + tallies.offset), view.vertices)
    assert tallies.vertices.rows["pull"][: view.vertices] == pytest.approx(pull, rel=1e-9)
    expected = [naive.expected_degree(vertex + 1, view.vertices, m, 0) for vertex in range(view.vertices)]
    assert view.expected_degree == pytest.approx(expected, rel=1e-9)


@given(paper_graphs(max_vertices=400), offsets, betas, st.data())
def test_likelihoods_are_the_papers(graph, offset, beta, data):
    edges, m = graph
    edges = edges[: len(edges) - data.draw(st.integers(0, m - 1))]  # the last vertex may be unfinished
    tau, delta, observed = data.draw(st.integers(1, edges[-1][0])), offset - m, naive.choices(edges, m)
    likelihood = pastream.Likelihood(view_of(engine_of(edges)), delta)
    null, anomalous = naive.loglik(observed, m, delta), naive.loglik(observed, m, delta, beta, tau)
    assert likelihood.loglik_null == pytest.approx(null, rel=1e-9)
    assert likelihood.loglik(tau - 1, beta, delta) == pytest.approx(anomalous, rel=1e-9)
    assert likelihood.statistics_at(beta, delta)[tau - 1] == pytest.approx(
        anomalous - null, rel=1e-9, abs=1e-8
    )


@given(general_logs, offsets, betas, st.data())
def test_likelihoods_of_general_logs(edges, offset, beta, data):
    observed, engine = naive.general_choices(edges), engine_of(edges)
    assume(len(observed) > 1)
    view = view_of(engine)
    vertex = data.draw(st.integers(0, view.vertices - 1))
    expected = naive.general_loglik(observed, offset, beta, int(view.ids[vertex]))
    actual = pastream.Likelihood(view).loglik(vertex, beta, offset - view.m)
    assert actual == pytest.approx(expected, rel=1e-9, abs=1e-9)


@settings(max_examples=30)
@given(paper_graphs(max_vertices=40), offsets)
def test_all_is_brute_force_with_known_delta(graph, offset):
    edges, m = graph
    observed, delta = naive.choices(edges, m), offset - m
    best = max(
        naive.maximum(lambda beta, tau=tau: naive.loglik(observed, m, delta, beta, tau), 1e-9, MAX_BETA)
        for tau in range(1, edges[-1][0] + 1)
    )
    result = engine_of(edges).test(delta=delta, replicates=0)
    assert result.statistic == pytest.approx(best - naive.loglik(observed, m, delta), abs=1e-6)


@settings(max_examples=15)
@given(paper_graphs(max_vertices=20))
def test_all_is_brute_force_with_unknown_delta(graph):
    edges, m = graph
    observed, limits = naive.choices(edges, m), (MIN_OFFSET, MAX_OFFSET)
    null = naive.maximum(lambda offset: naive.loglik(observed, m, offset - m), *limits)
    best = max(
        naive.joint_maximum(
            lambda b, a, tau=tau: naive.loglik(observed, m, a - m, b, tau), (1e-6, MAX_BETA), limits
        )
        for tau in range(1, edges[-1][0] + 1)
    )
    result = engine_of(edges).test(model="pa", replicates=0)
    assert result.loglik_null == pytest.approx(null, abs=1e-6)
    assert result.statistic == pytest.approx(max(best - null, 0), abs=1e-3)


@given(paper_graphs(max_vertices=1500).map(lambda graph: graph[0]) | general_logs, st.booleans())
def test_the_bound_never_hides_a_vertex(edges, known):
    view = view_of(engine_of(edges))
    assume(view.sums.choices > 1)
    likelihood, everyone = pastream.Likelihood(view, 0.3 if known else None), np.arange(view.vertices)
    unpruned = likelihood.best_fits(everyone, view.vertices)
    assert len(unpruned) == view.vertices
    for top in (1, 5):
        pruned = [fit.statistic for fit in likelihood.best_fits(everyone, top)]
        assert pruned == pytest.approx([fit.statistic for fit in unpruned[:top]], abs=1e-6)


def test_intervals_end_where_the_profile_has_dropped():
    edges = list(map(tuple, pastream.simulate(1500, 2, 0.5, 0.2, 400, seed=1).tolist()))
    observed = naive.choices(edges, 2)
    result = engine_of(edges).test(model="pa", replicates=0)
    assert result.vertex == "400"
    cut = naive.loglik(observed, 2, result.delta, result.beta, 400) - 3.841459 / 2
    ends = [
        *(
            naive.maximum(lambda a, b=b: naive.loglik(observed, 2, a - 2, b, 400), 0.1, 50)
            for b in result.beta_interval
        ),
        *(
            naive.maximum(lambda b, d=d: naive.loglik(observed, 2, d, b, 400), 0.01, 5)
            for d in result.delta_interval
        ),
    ]
    assert ends == pytest.approx([cut] * 4, abs=1e-5)


@given(st.floats(1e-3, 1e3), st.floats(1, 1e9), st.floats(1e-6, 1e6))
def test_quadrature_keeps_its_digits_over_any_range(low, spread, shift):
    values, nodes = np.geomspace(low, low * spread, 300), nodes_between(low, low * spread)
    moments = np.zeros(len(nodes.values))
    add_moments(values, np.ones(300), nodes.centre, nodes.radius, moments)
    total = node_weights(nodes.to_weights, moments) @ np.log1p(shift / nodes.values)
    assert total == pytest.approx(np.log1p(shift / values).sum(), rel=1e-11)


def test_a_long_histogram_with_counts_past_32_bits_keeps_its_sums():
    degrees, counts = shrink_histogram(np.full(10**6, 2**33))
    assert len(degrees) < 150
    assert counts @ (1 / (degrees + 0.5)) == pytest.approx(
        2**33 * (digamma(10**6 + 0.5) - digamma(0.5)), rel=1e-11
    )


@given(paper_graphs())
def test_the_counts_of_degrees_follow_from_the_histogram(graph):
    view = view_of(engine_of(graph[0]))
    assert view.is_paper_shaped
    assert view.degree_counts().tolist() == np.bincount(view.in_degree).tolist()
