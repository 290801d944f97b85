"""`pastream.watch` and `pastream.status`."""

import json
import threading

import pytest
from pydantic import PrivateAttr

import pastream
from tests.live.processes import json_lines
from tests.live.streams import append, csv_text


class Lines(pastream.Source):
    name = "lines"
    path: str
    size: int = 1000

    def read(self, request):
        with open(self.path, "rb") as file:  # noqa: PTH123
            lines = file.read().splitlines()
        for start in range(request.position or 0, len(lines), self.size):
            yield pastream.Chunk(lines[start : start + self.size], min(start + self.size, len(lines)))


class Keep(pastream.Sink):
    _alerts: list = PrivateAttr(default_factory=list)

    def send(self, alert):
        self._alerts.append(alert)


def dumped(alerts):
    return [alert.model_dump(mode="json") for alert in alerts]


def test_it_yields_the_commands_alerts_and_prints_nothing(log, edges, alerts, capfd):
    watching = pastream.watch(log)
    assert dumped(watching) == dumped(pastream.watch(edges)) == alerts
    assert (watching.progress.edges, watching.progress.finished) == (len(edges), True)
    assert capfd.readouterr().out == ""


def test_a_source_and_a_sink_need_no_hook(log, tmp_path, alerts):
    sink = Keep()
    assert dumped(pastream.watch(Lines(path=str(log)), sink=sink, alerts=tmp_path / "out")) == alerts
    assert dumped(sink._alerts) == json_lines(tmp_path / "out") == alerts
    assert dumped(pastream.watch(f"lines://?path={log}&size=77", plugin=Lines)) == alerts


@pytest.mark.parametrize("size", [100, 10**6], ids=["one alert a batch", "all in one"])
def test_a_loop_that_is_left_early_loses_no_alert_and_repeats_none(log, tmp_path, alerts, size):
    taken = []
    for _ in range(len(alerts) + 1):
        for alert in pastream.watch(Lines(path=str(log), size=size), state=tmp_path / "state"):
            taken.append(alert)
            break
    assert dumped(taken) == alerts


def test_another_thread_stops_a_followed_watch_which_saves(log, tmp_path, edges, alerts):
    watching, taken = pastream.watch(log, follow=True, state=tmp_path / "state", checkpoint_every=1e9), []
    for alert in watching:
        taken.append(alert)
        if len(taken) == len(alerts):
            threading.Thread(target=watching.stop).start()
    assert (dumped(taken), watching.progress.finished) == (alerts, False)
    assert pastream.status(tmp_path / "state").edges == len(edges)


def test_python_and_the_command_share_a_state(run, tmp_path, edges, alerts):
    (tmp_path / "a.csv").write_text(csv_text(edges[:6000]))
    first = run("watch", "a.csv", "--state", "state").alerts
    append(tmp_path / "a.csv", csv_text(edges[6000:], None))
    assert first + dumped(pastream.watch(tmp_path / "a.csv", state=tmp_path / "state")) == alerts
    found = pastream.status(tmp_path / "state", top=3)
    assert (found.edges, found.alerts, len(found.ranking)) == (len(edges), len(alerts), 3)
    assert found.model_dump() == json.loads(run("status", "state", "--json", "--top", 3).stdout)


def test_sources_on_a_cluster_yield_here(dask_cluster, log, tmp_path, edges, alerts):
    (tmp_path / "other.csv").write_bytes(log.read_bytes())
    logs, state = [log, tmp_path / "other.csv"], tmp_path / "state"
    found = list(pastream.watch(logs, scheduler=dask_cluster.address, state=state))
    assert sorted((each.key, each.edge) for each in found) == [
        (str(path), each["edge"]) for path in logs for each in alerts
    ]
    whole = pastream.status(state)
    assert (whole.edges, [part.edges for part in whole.parts]) == (2 * len(edges), [len(edges)] * 2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alpha": 2}, "alpha cannot"),
        ({"screen": "nope"}, "no screen"),
        ({"speed": 0}, "speed cannot"),
        ({"plugin": 7}, "a plugin is"),
    ],
)
def test_a_mistake_is_raised_by_the_call_itself(log, options, cause):
    with pytest.raises(pastream.SettingsError, match=cause):
        pastream.watch(log, **options)
