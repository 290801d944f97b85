"""The signals read the vertices that are remembered as they would have without a limit."""

import numpy as np
import pytest

import pastream
from replay.studies.streams import catalogue
from tests.shops import USERS, inserted


def test_to_forget_vertices_that_never_return_changes_no_audience():
    """Users and half of the items pass by. No pair repeats, since the baseline would bear on a repeat."""
    random, rows = np.random.default_rng(0), np.arange(12_000)
    users = 10_000 + rows // 8 + random.integers(0, 60, len(rows))
    passing, lasting = 100 + rows // 10 + random.integers(0, 40, len(rows)), random.integers(0, 60, len(rows))
    edges = np.column_stack([users, np.where(rows % 2, passing, lasting)])
    edges = edges[np.sort(np.unique(edges, axis=0, return_index=True)[1])]
    limited, unlimited = (pastream.Monitor(signal="audience", max_vertices=most) for most in (600, None))
    scores = []
    for part in np.array_split(edges, 40):
        scores += [[each.score(*edge) for each in (limited, unlimited)] for edge in part[:20].tolist()]
        for monitor in (limited, unlimited):
            monitor.update_many(*part.T)
    found, expected = np.transpose(scores)
    assert limited.vertices < unlimited.vertices / 4
    assert expected.any()
    assert found == pytest.approx(expected, abs=1e-4)


def test_targets_that_are_forgotten_and_return_do_not_make_a_launch_look_faster():
    """A new target is expected to take its turn among the others, of which each counts once."""
    sources, targets = catalogue(100, 1000, 20_000, 0, 0, False, 0)
    log = np.array([sources, targets + USERS, np.arange(20_000)])
    log = inserted(log, 19_900 + 5 * np.arange(20), np.arange(20), 99_999)
    limited, unlimited = (pastream.Monitor(signal="rate", max_vertices=most) for most in (500, None))
    for monitor in (limited, unlimited):
        monitor.update_many(*log)
    (found,), (expected,) = limited.top(1), unlimited.top(1)
    assert found.vertex == expected.vertex == "99999"
    assert found.evidence <= expected.evidence
