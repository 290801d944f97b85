import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

import pastream
from pastream._paper.simulation import Buffers, Model, null_graph
from pastream._parallel.replicates import derive_seed
from tests import naive
from tests.graphs import ageing_log, engine_of, view_of


@pytest.mark.parametrize(
    ("vertices", "m", "delta", "beta", "tau"),
    [
        (5, 1, 0, 0, None),
        (4, 2, -1.7, 0, None),
        (4, 2, 6, 0, None),
        (4, 2, 0.1, 1.5, 2),
        (5, 1, -0.5, 0.7, 1),
    ],
)
def test_whole_graphs_follow_the_attachment_rule(vertices, m, delta, beta, tau):
    runs, model = 20_000, Model(vertices=vertices, m=m, delta=delta, beta=beta, tau=tau)
    drawn = Counter(tuple(model.draw_targets(derive_seed(0, run))[m:] + 1) for run in range(runs))
    steps = [(step, j) for step in range(2, vertices + 1) for j in range(1, m + 1)]
    chances = {}
    for targets in itertools.product(*(range(1, step) for step, _ in steps)):
        edges, chances[targets] = [(1, 1)] * m, 1.0
        for (step, j), target in zip(steps, targets, strict=True):
            chances[targets] *= naive.attachment_probabilities(
                naive.degrees(edges), step, j, m, delta, beta, tau
            )[target]
            edges.append((step, target))
    assert set(drawn) <= set(chances)
    assert chisquare([drawn[key] for key in chances], [runs * p for p in chances.values()]).pvalue > 0.001


@pytest.mark.parametrize(("m", "delta"), [(1, -0.9), (3, 0.1), (2, 30)])
def test_degrees_have_their_expectations(m, delta):
    runs, watched = 2000, [1, 2, 20, 250]
    graphs = (pastream.simulate(300, m, delta, seed=seed) for seed in range(runs))
    degrees = np.array([np.bincount(edges.ravel())[watched] for edges in graphs])
    errors = degrees.mean(axis=0) - [naive.expected_degree(vertex, 300, m, delta) for vertex in watched]
    assert (np.abs(errors) < 4 * degrees.std(axis=0) / runs**0.5).all()


def test_the_seed_decides_the_graph():
    one, again, other = (pastream.simulate(500, 3, 0.1, 0.2, 50, seed=seed) for seed in (4, 4, 5))
    assert (one == again).all()
    assert (one != other).any()


def test_a_bootstrap_keeps_the_births_and_redraws_the_choices():
    view = view_of(engine_of([*ageing_log(500).tolist(), (3, 900), (4, 901), (900, 2)]))
    chosen, targets = view.sums.chosen, null_graph(view, 0.0, 1, Buffers.like(view, 0.0)).targets
    assert (targets[~chosen] == view.targets[~chosen]).all()
    assert ((view.born[targets] <= np.arange(view.edges)) == chosen).all()
    assert (targets != view.targets).mean() > 0.8


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"delta": -3}, "above -m"),
        ({"beta": 1}, "needs tau"),
        ({"beta": 1, "tau": 11}, "only 10"),
        ({"m": 0}, "m cannot be 0"),
        ({"delta": float("nan")}, "finite"),
        ({"seed": -1}, "seed cannot be -1"),
    ],
)
def test_bad_parameters_are_named(settings, cause):
    with pytest.raises(pastream.SettingsError, match=cause):
        pastream.simulate(**{"vertices": 10, "m": 3, "delta": 0, **settings})
