"""What a state remembers: which file it has read, and which alerts each sink has had."""

import gzip
import shutil

import numpy as np
import pytest
from pydantic import PrivateAttr

import pastream
from tests.live.processes import json_lines
from tests.live.streams import csv_text
from tests.live.test_python import Keep, Lines, dumped


def changed_at(edges, row):
    """Other edges, whose text has the same length and differs only in one row."""
    edges = edges.copy()
    edges[row, 0] ^= 1
    return edges


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["stream", "finished log"])
@pytest.mark.parametrize("row", [0, -1])
def test_a_file_that_differs_at_either_end_is_another_source(tmp_path, edges, pack, row):
    log, state = tmp_path / "log", tmp_path / "state"
    log.write_bytes(pack(csv_text(edges).encode()))
    pastream.watch(log, state=state).run()
    log.write_bytes(pack(csv_text(changed_at(edges, row)).encode()))
    with pytest.raises(pastream.StateError, match="is a different source"):
        pastream.watch(log, state=state).run()


@pytest.mark.parametrize(("row", "times_read"), [(None, 1), (0, 2), (-1, 2)])
def test_a_new_file_in_a_folder_is_read_unless_it_is_a_copy(tmp_path, edges, row, times_read):
    folder, state = tmp_path / "in", tmp_path / "state"
    folder.mkdir()
    (folder / "1.csv").write_text(csv_text(edges))
    pastream.watch(folder, state=state).run()
    (folder / "2.csv").write_text(csv_text(edges if row is None else changed_at(edges, row)))
    pastream.watch(folder, state=state).run()
    assert pastream.status(state).edges == times_read * len(edges)


class Buffered(pastream.Sink):
    """Loses whatever it has not flushed."""

    name = "buffered"
    can_flush: bool = True
    _buffer: list = PrivateAttr(default_factory=list)
    _flushed: list = PrivateAttr(default_factory=list)

    def send(self, alert):
        self._buffer.append(alert)

    def flush(self):
        if not self.can_flush:
            raise ValueError("the disk is gone")
        self._flushed += self._buffer
        self._buffer = []


def test_alerts_that_a_sink_has_not_flushed_are_sent_again(log, tmp_path, alerts):
    with pytest.raises(pastream.PluginError, match="the disk is gone"):
        pastream.watch(log, state=tmp_path / "state", sink=Buffered(can_flush=False)).run()
    pastream.watch(log, state=tmp_path / "state", sink=(sink := Buffered())).run()
    assert dumped(sink._flushed) == alerts


def test_a_new_sink_begins_after_what_the_others_have_had(tmp_path, edges, alerts):
    log, state = tmp_path / "a.csv", tmp_path / "state"
    log.write_text(csv_text(edges[:7000]))
    earlier = dumped(pastream.watch(log, state=state))
    log.write_text(csv_text(edges))
    pastream.watch(log, state=state, sink=(sink := Keep())).run()
    assert earlier
    assert earlier + dumped(sink._alerts) == alerts


def test_a_source_that_is_left_out_of_a_run_repeats_no_alert(dask_cluster, log, tmp_path, alerts):
    other = shutil.copy(log, tmp_path / "other.csv")
    counts = [
        len(list(pastream.watch(logs, state=tmp_path / "state", scheduler=dask_cluster.address)))
        for logs in ([log, other], [log], [log, other])
    ]
    assert counts == [2 * len(alerts), 0, 0]


def crash_copy(state, copy):
    """The state as a crash at this moment would leave it."""
    return shutil.copytree(state, copy, ignore=shutil.ignore_patterns("*.partial"))


def test_the_settings_are_saved_before_the_first_alert_is_delivered(log, tmp_path):
    with pastream.watch(log, state=tmp_path / "state", checkpoint_every=np.inf) as watch:
        next(watch)
        crashed = crash_copy(tmp_path / "state", tmp_path / "crashed")
    with pytest.raises(pastream.StateError, match="saved with other settings"):
        pastream.watch(log, state=crashed, alpha=0.01).run()


def test_alerts_from_before_a_crash_are_not_repeated_after_a_second_restart(log, tmp_path, edges, alerts):
    source = Lines(path=str(log))
    with pastream.watch(source, state=tmp_path / "state", checkpoint_every=np.inf) as watch:
        for _ in alerts:
            next(watch)
        crashed = crash_copy(tmp_path / "state", tmp_path / "crashed")
    for end in (4000, len(edges)):  # The first restart ends before it has raised them all again.
        log.write_text(csv_text(edges[:end]))
        pastream.watch(source, state=crashed).run()
    assert json_lines(crashed / "journal.jsonl") == alerts
