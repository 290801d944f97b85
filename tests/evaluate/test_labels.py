"""Labels: how their table is read, and how alerts are scored against them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import pastream
from pastream._evaluate.label_table import read_labels
from tests import shops

SPRAYER, INNOCENT, RING_MEMBER = 30_000, shops.USERS + 7, 20_003
OPTIONS = {"flag_rate": 0.02, "runs": 1, "workers": 1}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    burst = shops.inserted(shops.shop(), 20_000 + np.arange(60), np.arange(60), shops.CUSTOMER)
    abused = shops.spray(shops.ring(burst))
    return pastream.read_edges(shops.as_csv(tmp_path_factory.mktemp("shop") / "shop.csv", abused))


def test_precision_recall_and_misses_are_those_of_the_alerts(log, caplog):
    labels = [shops.CUSTOMER, SPRAYER, RING_MEMBER, INNOCENT, "nobody"]
    result = pastream.evaluate(log, labels=labels, accounts=True, **OPTIONS)
    alerts = list(pastream.watch(log, accounts=True, flag_rate=0.02))
    named = [
        {each.vertex for each in alert.senders} if alert.role == "ring" else {alert.vertex}
        for alert in alerts
    ]
    (setting,) = result.settings
    assert 0 < setting.precision == np.mean([bool(each & set(map(str, labels))) for each in named]) < 1
    assert (setting.recall, setting.missed, result.unmatched_labels) == (0.75, [str(INNOCENT)], ["nobody"])
    assert "'nobody'" in result.warnings[0]
    assert result.warnings[0] in caplog.text
    text = " ".join(str(result).split())
    assert "not thereby false" in text
    assert f"it misses 1 of the 4 labels: {INNOCENT}." in text


def test_an_alert_counts_only_within_its_labels_period(log):
    alert = next(each for each in pastream.watch(log, flag_rate=0.02) if each.vertex == str(shops.CUSTOMER))
    time = pd.Timestamp(alert.time)

    def scored(since, until):
        labels = pd.DataFrame({"vertex": [shops.CUSTOMER], "since": [since], "until": [until]})
        (setting,) = pastream.evaluate(log, labels=labels, **OPTIONS).settings
        return setting.recall, setting.delay_seconds

    assert scored(time - pd.Timedelta(hours=2), str(time.date())) == (1, pytest.approx(7200))
    assert scored(None, time - pd.Timedelta(seconds=1)) == (0, None)
    first_edge = log.scale.moment(log.times[log.targets == shops.CUSTOMER][0])
    assert scored(None, None) == (1, pytest.approx((time - first_edge).total_seconds()))


def test_labelled_senders_ask_for_accounts(log):
    result = pastream.evaluate(log, labels=[SPRAYER], **OPTIONS)
    assert (result.settings[0].recall, "add --accounts" in result.warnings[0]) == (0, True)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["user-1"], "no label .* matches an id: they are like 'user-1', and the log's ids are like '3"),
        ({"vertex": [SPRAYER], "until": ["2020"]}, "a period outside the log"),
        ({"vertex": [SPRAYER], "since": ["soon"]}, "for '30000': since 'soon' is not a date"),
        ({"vertex": [SPRAYER], "since": ["2024-03-05"], "until": ["2024-03-02"]}, "is after until"),
        ({"user": [SPRAYER]}, "names the column 'vertex'.* has 'user'"),
        ({"vertex": str(SPRAYER)}, "must be a list"),
        ({"vertex": [SPRAYER, INNOCENT], "since": ["2024"]}, "differ in length"),
        ("missing.csv", "missing.csv: No such file"),
    ],
)
def test_labels_that_cannot_be_used_are_refused(log, labels, cause):
    with pytest.raises(pastream.InputError, match=cause):
        pastream.evaluate(log, labels=labels, **OPTIONS)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (
            "# banned\n\nvertex\n007\n\nann b\n#tag\nNA\na,b\n007\n",
            [("007",), ("ann b",), ("#tag",), ("NA",), ("a,b",)],
        ),
        ('\ufeffnote;Until;Vertex\r\n"x;\r\ny";2024;7\r\n;;8', [("7", "", "2024"), ("8",)]),
        ("sep=,\nvertex, since\n7, 2024-03-01\n8, NaT\n9\n,\n", [("7", "2024-03-01"), ("8",), ("9",)]),
    ],
)
def test_a_table_is_read_as_it_is_written(tmp_path, text, rows):
    (tmp_path / "labels.csv").write_bytes(text.encode())
    assert read_labels(tmp_path / "labels.csv") == [(*row, "", "")[:3] for row in rows]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("7\n8\n", "its first row has '7'"),
        ("vertex\n", "has no labels"),
        ("vertex,since\n,2024\n", "a time and no vertex"),
        ("vertex,since\n7,Mar 4, 2024\n", "line 2: it has more fields"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, cause):
    (tmp_path / "labels.csv").write_text(text)
    with pytest.raises(pastream.InputError, match=cause):
        read_labels(tmp_path / "labels.csv")


def test_an_arrow_table_and_a_short_suffix_for_parquet_are_read(tmp_path):
    table = pa.table({"vertex": [7], "since": ["2024"]})
    parquet.write_table(table, tmp_path / "labels.pq")
    assert read_labels(table) == read_labels(tmp_path / "labels.pq") == [("7", "2024", "")]


def test_columns_that_are_not_read_are_named(caplog):
    with caplog.at_level("INFO", logger="pastream"):
        assert read_labels({"vertex": [7], "start": ["2024"]}) == [("7", "", "")]
    assert "are read, not 'start'" in caplog.text


def test_frames_and_parquet_are_tables(tmp_path):
    frame = pl.DataFrame({"vertex": [7.0, 8.0], "since": [None, 2024]})
    frame.write_parquet(tmp_path / "labels.parquet")
    for table in (frame, frame.to_pandas(), tmp_path / "labels.parquet"):
        assert read_labels(table) == [("7", "", ""), ("8", "2024", "")]
