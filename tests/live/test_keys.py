import json

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import pastream
from tests.live.processes import json_lines
from tests.live.streams import append, bursty_edges, csv_text, expected_alerts, json_messages

NAMES = ("source", "target", "time", "tenant")
SMALL_BLOCKS = {"pastream._watch.sources.file._BLOCK_BYTES": 9999}


@pytest.fixture(scope="module")
def graphs():
    """The same ids in each, and two alike, so that only the key tells their alerts apart."""
    networks = {"7": bursty_edges(seed=1), "NA": bursty_edges(seed=1), "007": bursty_edges(seed=2)}
    return {key: np.column_stack([edges, edges[:, 0]]) for key, edges in networks.items()}


@pytest.fixture(scope="module")
def rows(graphs):
    keyed = ([[*row, key] for row in edges.tolist()] for key, edges in graphs.items())
    return [row for together in zip(*keyed, strict=True) for row in together]


def assert_each_graph_alone(found, graphs, columns=3):
    assert len({alert["id"] for alert in found}) == len(found)
    for key, edges in graphs.items():
        ours = [{**alert, "id": None} for alert in found if alert["key"] == key]
        assert ours == [{**alert, "id": None, "key": key} for alert in expected_alerts(edges[:, :columns])]


@pytest.mark.parametrize("name", ["a.jsonl", "a.parquet", "backwards.csv"])
def test_each_key_is_watched_as_if_alone(run, tmp_path, graphs, rows, name):
    (tmp_path / "a.jsonl").write_bytes(b"\n".join(json_messages(np.array(rows, object), NAMES)))
    (tmp_path / "backwards.csv").write_text(csv_text(rows[::-1], ",".join(NAMES)))
    parquet.write_table(pa.table(list(map(list, zip(*rows, strict=True))), NAMES), tmp_path / "a.parquet")
    done = run("watch", name, "--key", "tenant")
    assert_each_graph_alone(done.alerts, graphs)
    assert "12,000 vertices in 3 graphs" in done.stderr


@pytest.mark.parametrize("time", ["time", "none"])
def test_keys_resume_and_their_alerts_keep_one_order(run, tmp_path, graphs, rows, time):
    arguments = ("watch", "a.csv", "--key", "tenant", "--time", time)
    (tmp_path / "a.csv").write_text(csv_text([], ",".join(NAMES)))
    for part in (rows[:20_000], rows[20_000:]):
        append(tmp_path / "a.csv", csv_text(part, None))
        run(*arguments, "--state", "state", "--alerts", "alerts", constants=SMALL_BLOCKS)
    assert json_lines(tmp_path / "alerts") == run(*arguments).alerts
    assert_each_graph_alone(json_lines(tmp_path / "alerts"), graphs, 2 + (time != "none"))
    ranking = json.loads(run("status", "state", "--json").stdout)["ranking"]
    assert {row["key"] for row in ranking} == set(graphs)
    assert "key  vertex" in run("status", "state").stdout


def test_a_row_without_a_key_is_rejected_and_a_wrong_column_is_explained(run, tmp_path):
    (tmp_path / "a.csv").write_text("shop,source,target\nx,a,b\n,a,b\ny,a,b\n")
    assert "line 3 is rejected: the key is missing" in run("watch", "a.csv", "--key", "shop").stderr
    assert "no column 'mall' for --key" in run("watch", "a.csv", "--key", "mall", status=2).stderr
    assert "different columns" in run("watch", "a.csv", "--key", 2, "--source", 2, status=2).stderr


def test_detect_refuses_a_key(log):
    with pytest.raises(pastream.SettingsError, match="only watch"):
        pastream.detect(log, key="source")
