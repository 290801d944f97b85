"""Event logs: filters, counts, lists, nested records and the two sides of a graph."""

import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pastream
from pastream import InputError, SettingsError
from tests.live.streams import bursty_edges

EVENTS = [
    {
        "type": kind,
        "actor": {"id": row % 9, "login": f"u{row % 9}"},
        "repo": {"id": row % 7, "name": f"r{row % 7}"},
        "bot": row % 2 == 0,
        "n": row % 3,
        "at": 1_700_000_000 + row,
    }
    for row, kind in enumerate(["Push", "Star", "Fork", "Star", "Push"] * 24)
]


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def parquet(records):
    pq.write_table(pa.Table.from_pylist(records), file := io.BytesIO())
    return file.getvalue()


NESTED = {
    "jsonl": json_lines,
    "json": lambda records: json.dumps(records, indent=1),
    "parquet": parquet,
    "arrow": pa.Table.from_pylist,
    "polars": pl.DataFrame,
    "pandas": pd.DataFrame,
    "dicts": list,
}
FORMS = NESTED | {"csv": lambda records: pd.json_normalize(records).to_csv(index=False)}


def edges_of(events):
    return [(event["actor"]["login"], event["repo"]["name"], str(event["at"])) for event in events]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("where", "keeps"),
    [
        (["type=Star"], lambda event: event["type"] == "Star"),
        (["type=Star", "TYPE=Fork"], lambda event: event["type"] != "Push"),
        (["type!=Star", "type!=Fork"], lambda event: event["type"] == "Push"),
        (["bot=false", "repo.id = 3"], lambda event: not event["bot"] and event["repo"]["id"] == 3),
    ],
)
def test_a_filter_keeps_its_rows_and_counts_the_others(load, rows_of, warnings_of, form, where, keeps):
    log, kept = load(FORMS[form](EVENTS), where=where), list(filter(keeps, EVENTS))
    assert rows_of([log]) == edges_of(kept)
    assert log.filtered == len(EVENTS) - len(kept)
    assert len(warnings_of(FORMS[form](EVENTS), where=where)) <= 1


@pytest.mark.parametrize("row", [lambda *cells: list(cells), lambda a, b, c: {"from": a, "to": b, "k": c}])
def test_a_filter_on_json_may_give_its_column_by_position(read, row):
    text = json_lines([row("a", "b", "x"), row("c", "d", "y"), row("e", "f", "x")])
    assert read(text, where="3=x") == [("a", "b"), ("e", "f")]
    assert read(text, where="3!=x") == [("c", "d")]
    with pytest.raises(InputError, match="no row"):
        read(text, where="3=z")


@pytest.mark.parametrize("size", [64, 1 << 20])
def test_a_filtered_row_is_never_bad_and_never_decides_the_layout(load, rows_of, monkeypatch, size):
    monkeypatch.setattr("pastream._input.formats.lines.READ_SIZE", size)
    others = [{"type": "Gone"}, {"repo": "Star", "actor": [1], "at": "never"}, {"from": 1, "to": 2}] * 400
    log = load(json_lines(others + EVENTS + others), where="type=Star")
    assert rows_of([log]) == edges_of(event for event in EVENTS if event["type"] == "Star")
    assert (log.filtered, log.skipped) == (2520 - len(log), 0)
    assert load("kind,from,to\nx,1,2\ny\ny,,\n", where="kind=x").filtered == 2
    with pytest.raises(InputError, match=r"line 1321: it has no 'actor.login'"):
        load(json_lines([*others, *EVENTS, {"type": "Star"}]), where="type=Star")


def test_an_escaped_value_passes(read):
    assert read('{"k": "St\\u0061r", "from": 1, "to": 2}\n{"k": "Starry"}\n', where="k=Star") == [("1", "2")]


@pytest.mark.parametrize("form", FORMS)
def test_a_filter_that_keeps_nothing_says_so(load, notes, form):
    with pytest.raises(InputError, match=r"no row of .* passes --where type=star"):
        load(FORMS[form](EVENTS), where="type=star")
    assert "where 'type' is 'Push', 'Star', 'Fork'" in notes.text


@pytest.mark.parametrize("where", ["type", "=a", "n>=3", [7]])
def test_a_condition_has_a_column_and_a_value(where):
    with pytest.raises(SettingsError, match="COL=VALUE"):
        pastream.read_edges(EVENTS, where=where)


@pytest.mark.parametrize("form", FORMS)
def test_a_row_stands_for_its_count(load, rows_of, form):
    log = load(FORMS[form](EVENTS), count="n")
    assert rows_of([log]) == edges_of(event for event in EVENTS for _ in range(event["n"]))
    assert log.filtered == 40


@pytest.mark.parametrize("count", ["-1", "1.5", "", "many", "1e9"])
def test_a_count_is_a_whole_number(read, count):
    with pytest.raises(InputError, match=r"line 3: the count .* is not a whole number"):
        read(f"from,to,n\na,b,2.0\nb,c,{count}\n", count="n")


@pytest.mark.parametrize("form", NESTED)
@pytest.mark.parametrize("target", ["cites", "numbers", "refs.work.id"])
def test_a_list_gives_an_edge_for_each_member(load, rows_of, form, target):
    cited = [[1], [], [1, 2, 2]] * 30
    works = [
        {"id": f"W{row}", "year": 1900 + row, "numbers": numbers, "cites": list(map(str, numbers)),
         "refs": [*({"work": {"id": each}} for each in numbers), {"work": None}]}
        for row, numbers in enumerate(cited)
    ]  # fmt: skip
    log = load(NESTED[form](works), source="id", target=target)
    assert rows_of([log]) == [(f"W{row}", str(to), str(1900 + row)) for row in range(90) for to in cited[row]]
    assert log.filtered == 30


def test_a_list_is_no_time(read):
    with pytest.raises(InputError, match="'time' of the table holds list"):
        read({"source": [1], "target": [1], "time": [[1]]}, time="time")


def test_two_lists_are_not_multiplied(read):
    with pytest.raises(InputError, match="both of its ends are lists"):
        read('{"id": 1, "from": [1, 2], "to": [3, 4]}\n')


def test_the_events_own_time_comes_before_that_of_its_subject(read):
    issue = {"payload": {"issue": {"created_at": "2020-01-01T10:00:00Z", "user": {"id": 5}}}}
    events = [
        event | {"created_at": event["at"], "at": None} | (issue if event["n"] else {}) for event in EVENTS
    ]
    assert read(json_lines(events)) == edges_of(EVENTS)


def test_rows_that_remove_an_edge_are_left_out_of_a_konect_file(load, rows_of):
    log = load("% asym dynamic\n1 2 +1 5\n1 2 -1 6\n2 3 1 7\n")
    assert (rows_of([log]), log.filtered) == ([("1", "2", "5"), ("2", "3", "7")], 1)
    assert load("% asym signed\n1 2 +1 5\n1 2 -1 6\n").filtered == 0


@pytest.mark.parametrize("spell", [str, "n{}".format])
def test_the_two_sides_are_told_apart_and_spelled_as_given(tmp_path, spell):
    edges = [(spell(source), spell(target)) for source, target in bursty_edges(1500, 2).tolist()]
    apart = [(f"user {source}", target) for source, target in edges]
    result = pastream.detect(edges, bipartite=True, scores=tmp_path / "scores.csv")
    expected = pastream.detect(apart)
    assert (result.vertices, result.rows) == (expected.vertices, expected.rows)
    assert result.model_dump_json(include={"ranking"}) == expected.model_dump_json(
        include={"ranking"}
    ).replace("user ", "")
    assert set(pd.read_csv(tmp_path / "scores.csv", dtype=str)["vertex"]) == {target for _, target in edges}
    monitor = pastream.Monitor()
    alerts = monitor.update_many(pastream.read_edges(edges[:2000], bipartite=True))
    monitor.save(tmp_path / "saved")
    monitor = pastream.Monitor.load(tmp_path / "saved")
    alerts += [alert for edge in edges[2000:] for alert in monitor.update(*edge)]
    assert alerts == list(pastream.watch(edges, bipartite=True)) != []
    assert [alert.model_dump_json() for alert in alerts] == [
        alert.model_dump_json().replace("user ", "") for alert in pastream.watch(apart)
    ]


def test_names_of_two_kinds_of_thing_mean_two_sides():
    columns = {"userId": np.array([1, 2]), "movieId": np.array([2, 1])}
    assert pastream.read_edges(columns).bipartite
    assert not pastream.read_edges(columns, bipartite=False).bipartite
    assert not pastream.read_edges({"userId": [1, 2], "friendId": [2, 1]}).bipartite


def test_every_role_follows_its_column_under_a_new_header(read):
    before = "from,to,time,n,kind\n1,2.0,5,1,x\n3,4.0,6,1,x\n"
    after = "kind,extra,n,time,from,to\nx,9,2,7,5,6.0\ny,9,1,8,7,8.0\n"
    edges = read(before + after, count="n", where="kind=x")
    assert edges == [("1", "2", "5"), ("3", "4", "6"), ("5", "6", "7"), ("5", "6", "7")]


def test_in_json_a_null_time_is_undated_and_an_absent_one_is_bad(load):
    timeless = {key: value for key, value in EVENTS[0].items() if key != "at"}
    assert load(json_lines([*EVENTS, timeless | {"at": None}])).undated == 1
    with pytest.raises(InputError, match="line 121: it has no 'at'"):
        load(json_lines([*EVENTS, timeless]))


def test_an_undated_row_counts_once_for_each_of_its_edges(load):
    assert load("from,to,time,n\na,b,1,1\nb,c,,3\n", count="n").undated == 3
