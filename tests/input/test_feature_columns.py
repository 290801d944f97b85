"""Reading the columns of `--feature`."""

import json

import pandas as pd
import polars as pl
import pytest

import pastream

ROWS = [
    {
        "user": f"u{row}",
        "item": f"i{row % 9}",
        "time": 1_700_000_000 + row,
        "network": network,
        "stars": stars,
    }
    for row, (network, stars) in enumerate([("AS1", 4.5), ("007", 5), (None, None)] * 400)
]
EXPECTED = {"network": ["AS1", "007", ""] * 400, "stars": ["4.5", "5", ""] * 400}


def features(log, feature=("network", "stars"), **options):
    edges = pastream.read_edges(log, feature=feature, **options)
    assert not edges.skipped
    return {name: column.to_pylist() for name, column in edges.features.items()}


def lines(rows):
    return "".join(json.dumps({key: value for key, value in row.items() if value}) + "\n" for row in rows)


@pytest.mark.parametrize("form", ["csv", "jsonl", "json", "parquet", "pandas", "float32", "polars", "dicts"])
def test_every_format_gives_the_same_text(tmp_path, form):
    frame, path = pd.DataFrame(ROWS), tmp_path / "log"
    writers = {
        "csv": lambda: frame.to_csv(path, index=False, float_format="%g"),
        "jsonl": lambda: path.write_text(lines(ROWS)),
        "json": lambda: path.write_text(json.dumps(ROWS, indent=1)),
        "parquet": lambda: frame.astype({"network": "category"}).to_parquet(path),
    }
    tables = {
        "pandas": frame,
        "float32": frame.astype({"stars": "f4"}),
        "polars": pl.DataFrame(ROWS),
        "dicts": ROWS,
    }
    writers.get(form, dict)()
    assert features(tables.get(form, path)) == EXPECTED


@pytest.mark.parametrize("rows", [3, 1200])
def test_a_json_number_is_the_same_value_however_many_lines_are_read_at_once(tmp_path, rows):
    (path := tmp_path / "log").write_text(lines(ROWS[:rows]).replace("4.5", "4.50"))
    assert features(path)["stars"] == EXPECTED["stars"][:rows]


def test_values_follow_their_rows_through_sorting_filters_counts_and_lists():
    table = {
        "source": ["a", "b", "c"], "target": [["x", "y"], ["z"], ["w"]], "time": [3, 2, 1], "n": [1, 2, 1],
        "network": ["late", "early", "left out"],
    }  # fmt: skip
    found = features(table, "network", count="n", where="network!=left out")
    assert found == {"network": ["early", "early", "late", "late"]}


def test_a_feature_is_not_taken_for_an_id_or_a_time():
    table = {"when": [2001, 2002], "source": ["x", "y"], "a": ["ann", "bob"], "b": ["cy", "di"]}
    edges = pastream.read_edges(table, feature=["when", "source"])
    assert (edges.sources.to_pylist(), edges.targets.to_pylist(), edges.times) == (
        table["a"],
        table["b"],
        None,
    )


def test_a_short_row_a_position_and_free_text(tmp_path):
    (path := tmp_path / "log").write_text(
        "1 2 Fire fox 3\n2 3 curl\n3 1\n4 1 wget\n5 1 wget\n6 1 wget\n7 1 lynx\n"
    )
    assert features(path, 3)["3"][:3] == ["Fire fox 3", "curl", ""]


def test_a_json_key_may_first_appear_far_down(tmp_path):
    early = [row | {"network": None} for row in ROWS[:1]] * 60_000
    (path := tmp_path / "log").write_text(lines(early + ROWS))
    assert features(path)["network"] == [""] * len(early) + EXPECTED["network"]


def test_a_later_file_or_header_may_lack_the_column(tmp_path, caplog):
    parts = ["source,target,network\na,b,AS1\n", "target,source\nb,c\n", "network,source,target\nAS2,d,b\n"]
    (tmp_path / "parts").mkdir()
    for number, text in enumerate(parts):
        (tmp_path / "parts" / f"{number}.csv").write_text(text)
    (tmp_path / "joined.csv").write_text("".join(parts).replace("a,b,AS1\n", "a,b,AS1\n" * 50))
    assert features(tmp_path / "parts", "network") == {"network": ["AS1", "", "AS2"]}
    assert "no column 'network' for --feature, so its values are missing" in caplog.text
    assert features(tmp_path / "joined.csv", "network")["network"][-3:] == ["AS1", "", "AS2"]


@pytest.mark.parametrize(
    ("log", "options", "words"),
    [
        (ROWS, {"feature": "asn"}, "no column 'asn' for --feature. It has"),
        (ROWS, {"feature": "user", "source": "user"}, "--source and --feature user must be different"),
        ({"source": [1], "target": [2], "tags": [["a"]]}, {"feature": "tags"}, "holds lists"),
        (pastream.EdgeBatch([1], [2]), {"feature": "asn"}, "read already, without the feature 'asn'"),
    ],
)
def test_a_column_that_cannot_be_a_feature_is_named(log, options, words):
    with pytest.raises(pastream.InputError, match=words):
        pastream.detect(log, **options)
