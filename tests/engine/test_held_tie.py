"""A test includes the latest tie, which may go on. It has to leave no trace of that."""

import numpy as np
import pytest

import pastream


@pytest.mark.parametrize("options", [{"model": "pa"}, {"delta": 0.1}, {"model": "adaptive"}], ids=str)
def test_tests_in_the_middle_of_ties_do_not_change_a_later_test(options):
    """In a large graph the fit and the highest degree seldom move, so each test builds on the last."""
    edges = pastream.simulate(3000, 3, 0.1, 0.1, 1500, seed=1)
    log, options = np.vstack([edges.T, np.arange(len(edges)) // 20]), options | {"replicates": 0}
    asked, unasked = pastream.Engine(), pastream.Engine()
    for part in np.split(log, np.arange(8010, len(edges), 100), axis=1):
        asked.update_many(*part)
        result = asked.test(**options)
    unasked.update_many(*log)
    assert result == unasked.test(**options)


def test_a_test_while_every_edge_is_still_held_does_not_change_a_later_test():
    edges = pastream.simulate(300, 3, 0.1, 0.5, 10, seed=1)
    log = np.vstack([edges.T, np.arange(len(edges)) // 60])
    asked, unasked = pastream.Engine(), pastream.Engine()
    for part in np.split(log, [50], axis=1):
        asked.update_many(*part)
        result = asked.test(model="adaptive")
    unasked.update_many(*log)
    assert result == unasked.test(model="adaptive")
