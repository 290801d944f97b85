import copy
import gzip
import json
import pickle
import pickletools
import shutil

import numpy as np
import pytest

import pastream
from pastream._online.baselines import mixture
from pastream._state import migrations
from pastream._state.archive import read_archive, write_archive
from pastream._state.migrations.step import Step
from tests.live.processes import json_lines
from tests.live.saved_formats import FIXTURES, OTHER_STATES, SAVED_ROWS, SHARDED, SHOP_FLAGS, SHOP_ROWS
from tests.live.saved_objects import MAKERS, feed, rows_in
from tests.live.streams import csv_text
from tests.shops import CUSTOMER, unruly

SAVED, SECOND, THIRD = (FIXTURES / f"version-{number}" for number in (1, 2, 3))


def close_to(records):
    """Another processor may round the saved sums differently."""
    return [
        {
            name: pytest.approx(value, rel=1e-4) if isinstance(value, float) else value
            for name, value in record.items()
        }
        for record in records
    ]


@pytest.fixture
def columns():
    rows = [line.split(",")[:2] for line in (SAVED / "edges.csv").read_text().split()[1:]]
    return lambda part: [list(column) for column in zip(*rows[part], strict=True)]


def test_a_version_1_state_directory_is_resumed(run, tmp_path):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    earlier = json_lines(tmp_path / "alerts.jsonl")
    done = run("watch", "edges.csv", "--state", "state", "--alerts", "alerts.jsonl")
    assert f"resuming after row {SAVED_ROWS}" in done.stderr
    *kept, later = json_lines(tmp_path / "alerts.jsonl")
    assert kept == earlier
    fresh = run("watch", "edges.csv", "--signal", "share").alerts[-1]
    assert (later["vertex"], later["since_edge"], later["reasons"]) == (
        "v134",
        fresh["since_edge"],
        ["share"],
    )
    assert run("watch", "edges.csv", "--state", "state", "--alerts", "alerts.jsonl").alerts == []


def test_an_alert_that_a_released_run_wrote_is_not_written_again(run, tmp_path):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    (tmp_path / "state/delivered-file-1").unlink()
    run("watch", "edges.csv", "--state", "state", "--alerts", "alerts.jsonl")
    assert [alert["vertex"] for alert in json_lines(tmp_path / "alerts.jsonl")] == ["v-39", "v134"]


def test_a_version_1_monitor_goes_on(columns):
    loaded, fresh = pastream.Monitor.load(SAVED / "monitor"), pastream.Monitor(model="pa")
    fresh.update_many(*columns(slice(SAVED_ROWS)))
    found, expected = (monitor.update_many(*columns(slice(SAVED_ROWS, None))) for monitor in (loaded, fresh))
    assert expected
    assert list(map(dict, found)) == close_to(map(dict, expected))


def test_a_version_1_engine_goes_on(columns):
    loaded, fresh = pastream.Engine.load(SAVED / "engine"), pastream.Engine()
    loaded.update_many(*columns(slice(SAVED_ROWS, None)))
    fresh.update_many(*columns(slice(None)))
    found, expected = (engine.test(model="pa", replicates=0) for engine in (loaded, fresh))
    assert (found.edges, found.vertex) == (expected.edges, expected.vertex)
    assert found.statistic == pytest.approx(expected.statistic)


def ending(taker, rows):
    """What it says after these rows, as plain values."""
    alerts = feed(taker, rows)
    if isinstance(taker, pastream.Engine):
        return [finding.model_dump() for finding in taker.test(model="pa", replicates=0).ranking]
    monitor = getattr(taker, "monitor", taker)
    return [each.model_dump() for each in alerts + monitor.flush() + monitor.top()]


def each_object_in(*folders):
    patterns = "*.pickle.gz", "*-monitor", "*-engine"
    files = [file for folder in folders for pattern in patterns for file in folder.glob(pattern)]
    return pytest.mark.parametrize("file", sorted(files), ids=lambda file: f"{file.parent.name}/{file.name}")


def loaded_and_fresh(file):
    """The saved object, a new one that has had the same rows, and all the rows."""
    fresh, rows = MAKERS[file.name.removesuffix(".pickle.gz")](), rows_in(file.parent)
    loaded = pickle.loads(gzip.decompress(file.read_bytes())) if file.suffix else type(fresh).load(file)
    feed(fresh, rows[:SAVED_ROWS])
    return loaded, fresh, rows


@each_object_in(SAVED)
def test_version_1_pickles_and_files_go_on_from_within_a_tie(file):
    loaded, fresh, rows = loaded_and_fresh(file)
    again = copy.deepcopy(loaded)
    found, expected = ending(loaded, rows[SAVED_ROWS:]), ending(fresh, rows[SAVED_ROWS:])
    assert found == ending(again, rows[SAVED_ROWS:])
    if file.name.startswith(("undirected", "timed")):
        assert found == close_to(expected) != []
    else:  # Signals and thresholds start cold, so the numbers differ.
        alerted, wanted = ([each["vertex"] for each in said if "id" in each] for said in (found, expected))
        assert alerted == wanted == ["v134"]


@each_object_in(SECOND, THIRD)
def test_later_pickles_and_files_go_on_as_if_never_saved(file):
    loaded, fresh, rows = loaded_and_fresh(file)
    found, expected = ending(loaded, rows[SAVED_ROWS:]), ending(fresh, rows[SAVED_ROWS:])
    # Format 2 has no record of how forgotten targets were launched.
    if file.parent == SECOND and file.name.startswith("forgetting"):
        for each in found + expected:
            each["usual"] = each["summary"] = None
    assert found == close_to(expected) != []


@pytest.mark.parametrize("state", ["state", *OTHER_STATES])
@pytest.mark.parametrize("folder", [SECOND, THIRD], ids=lambda folder: folder.name)
def test_a_later_state_directory_is_resumed(run, tmp_path, folder, state):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    flags, alerts = OTHER_STATES.get(state, []), "alerts.jsonl" if state == "state" else f"{state}.jsonl"
    earlier = json_lines(tmp_path / alerts)
    done = run("watch", "edges.csv", *flags, "--state", state, "--alerts", alerts)
    assert f"resuming after row {SAVED_ROWS}" in done.stderr
    found = json_lines(tmp_path / alerts)
    assert found[: len(earlier)] == earlier != found
    fresh = run("watch", "edges.csv", *flags).alerts
    assert [alert["vertex"] for alert in found] == [alert["vertex"] for alert in fresh]


def test_a_version_3_state_keeps_its_ring_its_feature_and_its_quota(run, tmp_path):
    shutil.copytree(THIRD, tmp_path, dirs_exist_ok=True)
    run("watch", "shop.csv", *SHOP_FLAGS, "--state", "shop", "--alerts", "shop.jsonl")
    found = json_lines(tmp_path / "shop.jsonl")
    assert found == close_to(run("watch", "shop.csv", *SHOP_FLAGS).alerts)
    first, *_, last = (alert for alert in found if alert["role"] == "ring")
    assert first["edge"] <= SHOP_ROWS < last["edge"]
    assert first["group"] == last["group"]


def test_a_version_3_state_of_shards_is_resumed(run, tmp_path, dask_cluster):
    shutil.copytree(THIRD, tmp_path, dirs_exist_ok=True)
    earlier = json_lines(tmp_path / "shards.jsonl")
    kept = "--state", "shards", "--alerts", "shards.jsonl"
    assert pastream.status(tmp_path / "shards").edges == SAVED_ROWS
    run("watch", "edges.csv", *SHARDED, *kept, "--scheduler", dask_cluster.address)
    found, fresh = json_lines(tmp_path / "shards.jsonl"), run("watch", "edges.csv", *SHARDED[:-2]).alerts
    assert found[: len(earlier)] == earlier != found
    assert sorted(alert["id"] for alert in found) == sorted(alert["id"] for alert in fresh)


def test_a_version_1_river_adapter_keeps_its_alerts_and_can_be_cloned():
    detector = pickle.loads(gzip.decompress((SAVED / "detector.pickle.gz").read_bytes()))
    assert [alert.vertex for alert in detector.alerts] == [json_lines(SAVED / "alerts.jsonl")[0]["vertex"]]
    assert detector.alerts[0].reasons == ["share"]
    assert detector.clone().time == "time"


def test_a_new_pickle_is_a_versioned_snapshot_that_names_no_inner_class():
    monitor = pastream.Monitor(screen="degree")
    feed(monitor, rows_in(SAVED))
    values = [value for _, value, _ in pickletools.genops(pickle.dumps(monitor))]
    assert [value for value in values if isinstance(value, str) and "pastream" in value] == [
        "pastream._online.monitor"
    ]
    assert any(isinstance(value, bytes) and value.startswith(b"PASTREAM") for value in values)


def spoilt(array):
    """Another type, another count of dimensions, and another layout of a record."""
    wider = [("another", "<i8"), *array.dtype.descr] if array.dtype.names else np.complex128
    return np.zeros(array.shape, wider), array[..., None]


@pytest.mark.parametrize(
    "make", [lambda: pastream.Monitor(screen="degree"), pastream.Engine], ids=["monitor", "engine"]
)
def test_every_saved_array_is_checked_against_its_layout(tmp_path, make):
    taker, path = make(), tmp_path / "saved"
    feed(taker, rows_in(SAVED)[:SAVED_ROWS])
    taker.save(path)
    kind = type(taker).__name__.lower()
    saved = read_archive(path, kind)
    assert len(saved.arrays) > 12
    for name, array in dict(saved.arrays).items():
        for other in spoilt(array):
            saved.arrays[name] = other
            write_archive(path, kind, saved)
            with pytest.raises(
                pastream.StateError, match=f"not laid out as its format says.*{name.split('/')[-1]}"
            ):
                type(taker).load(path)
        saved.arrays[name] = array


@pytest.mark.parametrize(
    "name",
    [
        "pipeline/forecaster/vertices",
        "pipeline/test/signals/share/vertices",
        "intake/ids/keys",
        "intake/ids/text",
    ],
)
def test_an_array_that_is_too_short_is_refused(tmp_path, name):
    saved = read_archive(SAVED / "adaptive-monitor", "monitor")
    owner, *path = [saved, *name.split("/")]
    for part in path[:-1]:
        owner = owner.part(part)
    owner.arrays[path[-1]] = owner.arrays[path[-1]][:-1]
    write_archive(tmp_path / "saved", "monitor", saved)
    with pytest.raises(pastream.StateError, match="not laid out"):
        pastream.Monitor.load(tmp_path / "saved")


def test_a_record_that_changed_without_a_migration_is_refused_in_every_kind_of_state(tmp_path, monkeypatch):
    monkeypatch.setattr(mixture, "_VERTEX", np.dtype([*mixture._VERTEX.descr, ("seventh", "<f4")]))
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    for load in (
        lambda: pastream.Monitor.load(SAVED / "adaptive-monitor"),
        lambda: pickle.loads(gzip.decompress((SAVED / "detector.pickle.gz").read_bytes())),
        pastream.watch(tmp_path / "edges.csv", state=tmp_path / "state").run,
        lambda: pastream.status(tmp_path / "state"),
    ):
        with pytest.raises(pastream.StateError, match="'vertices' has the type"):
            load()


def test_migrations_form_a_chain_for_archives_and_the_journal(tmp_path, monkeypatch):
    def later(snapshot):
        screens = snapshot.meta["settings"]["screens"]  # which format 1 lacks
        snapshot.meta["alert_count"] += 100 + len(screens)

    step = Step({"monitor": later}, lambda alert: {"key": f"was {alert['vertex']}", "edge": 0})
    monkeypatch.setattr(migrations, "STEPS", [*migrations.STEPS, step])
    assert pastream.Monitor.load(SAVED / "adaptive-monitor").alert_count == 101
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    (tmp_path / "state/delivered-file-1").unlink()
    (line,) = json_lines(tmp_path / "state/journal.jsonl")
    del line["key"]
    (tmp_path / "state/journal.jsonl").write_text(json.dumps(line) + "\n")
    with pastream.watch(tmp_path / "edges.csv", state=tmp_path / "state") as alerts:
        first = next(alerts)
    assert (first.key, first.edge) == (f"was {line['vertex']}", line["edge"])


def test_a_state_holds_no_path_and_a_copy_of_it_repeats_no_reject(run, tmp_path, edges):
    (tmp_path / "a.csv").write_text(csv_text(edges[:99]) + "bad\n")
    run("watch", "a.csv", "--state", tmp_path / "state")
    assert not [file for file in (tmp_path / "state").iterdir() if bytes(tmp_path) in file.read_bytes()]
    # As after a crash, the reject file is ahead of the checkpoint.
    (tmp_path / "a.csv").write_text(csv_text(edges[:99]) + "bad\nworse\n")
    with (tmp_path / "state/rejects.jsonl").open("a") as file:
        file.write('{"message": "worse"}\n')
    shutil.copytree(tmp_path / "state", tmp_path / "copy")
    run("watch", "a.csv", "--state", "copy")
    assert [row["message"] for row in json_lines(tmp_path / "copy/rejects.jsonl")] == ["bad", "worse"]


def test_cold_signals_raise_no_alert_and_share_keeps_the_threshold_that_it_had(tmp_path):
    """Every account is new to a cold `audience`, and every item's rate and launch to `rate`."""
    log, monitor = unruly(), pastream.Monitor()
    monitor.update_many(pastream.EdgeBatch(*log[:, :20_000]))
    monitor.save(tmp_path / "monitor")
    saved = read_archive(tmp_path / "monitor", "monitor")
    test = saved.part("pipeline").part("test")
    for signal in ("rate", "audience"):
        test.part("signals").take(signal)
    thresholds = test.part("thresholds")
    runs = thresholds.part("runs")
    for table in (runs.arrays["targets"], runs.arrays["past"], runs.part("suspects").arrays["latest"]):
        table[...] = 0
    thresholds.arrays["signals"]["origin"] = runs.arrays["totals"]["origin"] = 20_000
    thresholds.arrays["totals"]["inherited"], thresholds.arrays["totals"]["next_fit"] = 5, 0
    write_archive(tmp_path / "monitor", "monitor", saved)
    monitor = pastream.Monitor.load(tmp_path / "monitor")
    assert monitor.update_many(pastream.EdgeBatch(*log[:, 20_000:])) == []
    burst = pastream.EdgeBatch(np.arange(300), np.full(300, CUSTOMER), log[2, -1] + np.arange(300))
    assert [alert.vertex for alert in monitor.update_many(burst)] == [str(CUSTOMER)]
