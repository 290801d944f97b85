"""What a user would miss if a migration dropped some part of a released state.

The fixtures are 400 tidy rows. For what those lack, a test alters a copy in the released layout.
"""

import numpy as np
import pytest

import pastream
from pastream._state import archive
from tests.live.saved_formats import FIXTURES
from tests.live.saved_objects import MAKERS, SAVED_ROWS, feed, rows_in

ROWS = rows_in(FIXTURES / "version-1")
BEFORE, AFTER = ROWS[:SAVED_ROWS], ROWS[SAVED_ROWS:]
EARLY, LATE = "v-39", "v134"  # the bursts before and after the save
LAST_TIME = int(BEFORE[-1][2])

both_formats = pytest.mark.parametrize("version", [1, 2])


def released(version, name="adaptive-monitor"):
    return pastream.Monitor.load(FIXTURES / f"version-{version}" / name)


@pytest.fixture
def altered(tmp_path):
    """Load a released monitor after `change` has been made to it in its own format."""

    def load(version, change, name="adaptive-monitor"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(archive, "FORMAT_VERSION", version)
            patch.setattr(archive, "migrated", lambda saved, *_: saved)
            saved = archive.read_archive(FIXTURES / f"version-{version}" / name, "monitor")
            change(saved)
            archive.write_archive(tmp_path / name, "monitor", saved)
        return pastream.Monitor.load(tmp_path / name)

    return load


def burst(senders, target, start=LAST_TIME + 1):
    return [(sender, target, str(start + row // 6)) for row, sender in enumerate(senders)]


@both_formats
def test_the_counts_go_on(altered, version):
    monitor = altered(version, lambda saved: saved.part("intake").meta.update(late=5, self_loops=7))
    assert (monitor.edges, monitor.alert_count) == (SAVED_ROWS, 1)
    assert (monitor.late_edges, monitor.self_loops) == (5, 7)


@both_formats
def test_an_edge_from_before_the_save_is_late(version):
    monitor = released(version)
    feed(monitor, [("v135", "v1", str(LAST_TIME - 1))])
    assert monitor.late_edges == 1


@pytest.mark.parametrize("name", ["adaptive-monitor", "forgetting-monitor", "undirected-monitor"])
def test_the_standings_of_format_2_are_right_before_any_further_edge(name):
    fresh = MAKERS[name]()
    feed(fresh, BEFORE)
    found, expected = released(2, name).top(), fresh.top()
    assert [each.vertex for each in found] == [each.vertex for each in expected] != []
    assert [each.share for each in found] == pytest.approx([each.share for each in expected], rel=1e-4)


def test_an_open_episode_of_format_1_keeps_its_evidence():
    (best,) = released(1).top(1)
    assert (best.vertex, best.alerted) == (EARLY, True)
    assert best.evidence > best.threshold


@both_formats
def test_an_episode_that_goes_on_is_not_alerted_on_again(version):
    senders = [f"v{number}" for number in range(1, 61)]
    assert feed(released(version), burst(senders, EARLY)) == []
    assert [alert.vertex for alert in feed(released(version), burst(senders, "v130"))] == ["v130"]


def test_a_new_alert_joins_the_group_of_one_from_format_2():
    (earlier,) = feed(pastream.Monitor(), BEFORE)
    senders, monitor = [source for source, target, _ in BEFORE if target == EARLY], released(2)
    feed(monitor, AFTER)
    (alert,) = feed(monitor, burst(senders, "v250", start=int(AFTER[-1][2]) + 1))
    assert alert.group == earlier.id


def test_the_peaks_of_targets_that_format_2_had_forgotten_still_bear_on_the_thresholds(altered):
    def add_a_heavy_tail(saved):
        forgotten = saved.part("judge").part("thresholds").part("departed")
        peaks = np.geomspace(20, 500, forgotten.meta["count"], dtype=np.float32)
        forgotten.arrays["peaks"] = peaks[:, None].repeat(6, axis=1)

    assert [alert.vertex for alert in feed(released(2, "forgetting-monitor"), AFTER)] == [LATE]
    assert feed(altered(2, add_a_heavy_tail, "forgetting-monitor"), AFTER) == []


@pytest.mark.parametrize("edges", [0, 1_000_000])
def test_a_threshold_that_a_crowd_had_raised_in_format_1_stays_raised(altered, edges):
    """However long the stream had run, since the thresholds that replace it have seen none of that."""

    def lengthen(saved):
        saved.part("intake").meta["taken"] += edges

    def add_a_crowd(saved):
        lengthen(saved)
        saved.part("evidence").arrays["totals"]["reached"] = 100

    assert [alert.vertex for alert in feed(altered(1, lengthen), AFTER)] == [LATE]
    assert feed(altered(1, add_a_crowd), AFTER) == []
