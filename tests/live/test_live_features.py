"""`watch --feature`, from each kind of source and across restarts."""

import json

import numpy as np
import pandas as pd
import pytest

import pastream
from tests.live.streams import append, csv_text
from tests.shops import networks, shop, with_campaign

LOG, COLUMN = with_campaign(shop(), networks(shop()), ["AS64500", "AS64501"] * 20)
FRAME = pd.DataFrame(
    {"source": LOG[0], "target": LOG[1], "time": np.arange(len(COLUMN)) // 5, "network": COLUMN}
)
HALF = 9003  # within a tie, and before the campaign


def text(rows, form, header=True):
    if form == "json":
        return rows.to_json(orient="records", lines=True)
    return csv_text(rows.to_numpy(), ",".join(rows.columns) if header else None)


def dumped(alerts):
    return [alert.model_dump(mode="json") for alert in alerts]


@pytest.fixture(scope="module")
def expected():
    monitor = pastream.Monitor(feature="network")
    alerts = monitor.update_many(pastream.read_edges(FRAME, feature="network")) + monitor.flush()
    assert any("AS64500" in alert.summary for alert in alerts)
    return dumped(alerts)


def test_from_a_pipe_and_from_brokers(cli, run, kafka, redis, expected):
    done = cli("watch", "-", "--feature", "network", input=text(FRAME, "csv"))
    assert list(map(json.loads, done.stdout.splitlines())) == expected
    kafka.create("edges", 1)
    kafka.add("edges", [(0, line.encode(), 0) for line in text(FRAME, "json").splitlines()])
    redis.add("edges", FRAME.to_dict("records"))
    for broker in (kafka, redis):
        assert run("watch", broker.address("edges"), "--feature", "network").alerts == expected


def test_a_followed_file(follow, tmp_path, expected):
    (path := tmp_path / "log").write_text(text(FRAME[:9000], "csv"))
    watcher = follow(path, "--feature", "network")
    watcher.reach(9000)
    append(path, text(FRAME[9000:], "csv", header=False))
    watcher.reach(len(FRAME))
    watcher.stop()
    assert watcher.alerts == expected


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_resumed_run_agrees(tmp_path, form, expected):
    (path := tmp_path / "log").write_text(text(FRAME[:20_003], form))
    alerts = list(pastream.watch(path, feature="network", state=tmp_path / "state"))
    append(path, text(FRAME[20_003:], form, header=False))
    assert dumped([*alerts, *pastream.watch(path, feature="network", state=tmp_path / "state")]) == expected


def test_each_key_has_its_own_values(expected):
    both = pd.concat([FRAME.assign(shop="a"), FRAME.assign(shop="b", network="AS64500")])
    alerts = list(pastream.watch(both, key="shop", feature="network"))
    assert [each.summary for each in alerts if each.key == "a"] == [each["summary"] for each in expected]
    assert not any("AS64500" in each.summary for each in alerts if each.key == "b")


def test_a_history_with_or_without_the_column(expected, caplog):
    past, rest = FRAME[:9000], FRAME[9000:]
    assert dumped(pastream.watch(rest, history=past, feature="network")) == expected
    alerts = pastream.watch(rest, history=past.drop(columns="network"), feature="network")
    assert any("AS64500" in alert.summary for alert in alerts)
    assert "no column 'network' for --feature, so its edges have no such value" in caplog.text


@pytest.mark.parametrize(
    ("form", "options"),
    [("csv", {}), ("json", {}), ("csv", {"key": "shop"}), ("csv", {"screen": "degree:k=400"})],
)
def test_features_are_added_and_dropped_at_a_restart(tmp_path, form, options, caplog):
    frame, path, summaries = FRAME.assign(shop="a", device="phone"), tmp_path / "log", []
    runs = [
        (0, 4003, []),
        (4003, HALF, ["device"]),
        (HALF, 27_003, ["network", "device"]),
        (27_003, None, []),
    ]
    for start, end, feature in runs:
        # In JSON the key itself is new.
        rows = frame[start:end].drop(columns=["network"] * (form == "json" and start < HALF))
        append(path, text(rows, form, header=not start))
        alerts = pastream.watch(path, feature=feature, state=tmp_path / "state", **options)
        summaries.append(" ".join(alert.summary for alert in alerts))
    assert ["AS64500" in each for each in summaries] == [False, False, True, False]
    assert "the signal 'feature:network' starts cold" in caplog.text


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_mistyped_feature_is_refused_at_a_restart_too(tmp_path, form):
    (path := tmp_path / "log").write_text(text(FRAME[:500], form))
    pastream.watch(path, state=tmp_path / "state").run()
    append(path, text(FRAME[500:510], form, header=False))
    with pytest.raises(pastream.InputError, match="no column 'netwrok' for --feature"):
        pastream.watch(path, feature="netwrok", state=tmp_path / "state").run()
    pastream.watch(path, feature="network", state=tmp_path / "state").run()
