"""Graphs for property tests, and ways to get them into the package."""

from itertools import pairwise

import numpy as np
from hypothesis import strategies as st

import pastream


@st.composite
def paper_graphs(draw, max_vertices=60):
    """(edges, m), from no anomaly to one that takes nearly every edge."""
    m, vertices = draw(st.integers(1, 4)), draw(st.integers(5, max_vertices))
    delta = draw(st.sampled_from([-0.95, -0.5, 0.0, 0.1, 1.0, 20.0])) * m
    beta, tau = draw(st.sampled_from([0.0, 0.05, 0.5, 5.0, 300.0])), draw(st.integers(1, vertices))
    edges = pastream.simulate(vertices, m, delta, beta, tau, seed=draw(st.integers(0, 10**6)))
    return list(map(tuple, edges.tolist())), m


# Repeats, self-loops, old sources and targets never seen before.
general_logs = st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), min_size=25, max_size=90)


def engine_of(edges, **settings):
    engine = pastream.Engine(**settings)
    engine.update_many(*zip(*edges, strict=True))
    return engine


def view_of(engine):
    return engine._core.settled().summed()


def pieces(size, cuts):
    bounds = sorted({0, size, *(cut % (size + 1) for cut in cuts)})
    return [slice(start, end) for start, end in pairwise(bounds)]


def ageing_log(vertices=4000, seed=0):
    """Each vertex cites three of the last few hundred: far from preferential attachment."""
    random = np.random.default_rng(seed)
    sources = np.repeat(np.arange(1, vertices), 3)
    return np.column_stack([sources, np.maximum(sources - random.geometric(1 / 40, len(sources)), 0)])


def at_most(count, runs, rate):
    """Whether `count` is within three standard errors of a true rate of `rate`, or below."""
    return count <= runs * rate + 3 * (runs * rate * (1 - rate)) ** 0.5
