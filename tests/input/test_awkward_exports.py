"""What database clients, spreadsheets and data frames write: read rightly, or refused with the cause."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import pastream
from pastream import InputError
from pastream._input.options import ReadOptions
from pastream._input.readers.text import TextReader
from tests.input.test_columns import PAIRS, ROWS, table

TABLES = {
    "psql": (" src | dst\n-----+-----", " {s:>3} | {t:>3}", "({} row{})\n"),
    "mysql": (
        "+-----+-----+\n| src | dst |\n+-----+-----+",
        "| {s} | {t} |",
        "+-----+-----+\n{} row{} in set (0.00 sec)\n",
    ),
    "sqlite": ("┌─────┬─────┐\n│ src │ dst │\n├─────┼─────┤", "│ {s} │ {t} │", "└─────┴─────┘\n"),
    "sqlcmd": ("src dst\n--- ---", "{s} {t}", "\n({} row{} affected)\n"),
    "sqlplus": ("SRC DST\n--- ---", "{s} {t}", "\n{} row{} selected.\n"),
    "a count as wide as a row": ("src dst", "{s} {t}", "({} row{})\n"),
    "ruled with signs": ("src dst\n=== ===", "{s} {t}", ""),
    "ruled with lines": ("src dst\n─── ───", "{s} {t}", ""),
}


def offered(read, log, **options):
    """The flags that a refusal suggests, as keywords."""
    with pytest.raises(InputError, match="For example") as refusal:
        read(log, **options)
    flags = re.findall(r"--(\w+) (\S+)", str(refusal.value).rpartition("For example: ")[2])
    return dict(flags)


@pytest.mark.parametrize("size", [1, 80])
@pytest.mark.parametrize("client", TABLES)
def test_a_printed_table_is_read_whole_and_line_by_line(read, rows_of, client, size):
    head, row, foot = TABLES[client]
    text = table(head, row, ROWS[:size]) + foot.format(size, "s" * (size > 1))
    assert read(text) == PAIRS[:size]
    reader = TextReader(ReadOptions())
    pieces = [*map(reader.decode, text.encode().splitlines(keepends=True)), reader.finish()]
    assert rows_of(piece.batch for piece in pieces) == PAIRS[:size]
    assert not any(piece.bad for piece in pieces)


def test_a_fence_may_end_a_document_without_a_line_end(read):
    assert read('```json\n[\n{"from": 1, "to": 2}\n]\n```') == [("1", "2")]


@pytest.mark.parametrize("where", [(), ("op=c",)])
def test_a_null_is_a_filtered_row(load, rows_of, where):
    text = table("null\nnull", '{{"op": "c", "after": {{"src": {s}, "dst": {t}}}}}\nnull')
    log = load(text, where=where)
    assert (rows_of([log]), log.filtered) == (PAIRS, 82)
    reader = TextReader(ReadOptions(where=where))
    pieces = [reader.decode([message]) for message in text.encode().splitlines()]
    assert rows_of(piece.batch for piece in pieces) == PAIRS
    assert sum(piece.filtered for piece in pieces) == 82


@pytest.mark.parametrize("row", ["{},{}", '{{"from": {}, "to": {}}}'])
@pytest.mark.parametrize("spelling", ["1.54836e+18", "1.54836E18", "2e+18", "1548360000000012544.0"])
def test_an_id_that_is_a_float_is_quoted_in_a_warning(warnings_of, row, spelling):
    text = "".join(row.format(s, 1548360000000012440 + int(t)) + "\n" for s, t in PAIRS)
    assert warnings_of(text) == []
    (warning,) = warnings_of(text + row.format(1, spelling))
    assert f"the id {spelling} is written as a float" in warning


def test_a_float_is_found_after_the_first_edges_too(warnings_of, monkeypatch, small_blocks):
    monkeypatch.setattr("pastream._input.inference.plausibility._CHECK_AT", (40,))
    (warning,) = warnings_of(table("from,to", "u{s},{t}") + "u1,1.5e+18\n")
    assert "1.5e+18" in warning


def test_ids_that_only_resemble_floats_get_no_warning(warnings_of):
    assert warnings_of("from,to\n1e18,0704.0001\n10.0.0.1,+31612345678\n") == []


@pytest.mark.parametrize("source", ["{rising}", "10{s:02}"])
def test_a_first_column_that_may_be_the_time_is_asked_about(read, source):
    rows = [row | {"tie": 500 + row["row"] // 2 * 20, "rising": 100 + row["row"] * 2 // 3} for row in ROWS]
    text = table("", f"{{tie}} {source} 170{{stars}}", rows)
    expected = [(s, t, time) for time, s, t in map(str.split, text.splitlines())]
    assert read(text, **offered(read, text)) == expected


def test_sorted_sources_with_years_are_not_asked_about(read):
    text = table("", "{row} 10{t:02} 199{stars}")
    assert sorted(read(text)) == sorted(tuple(line.split()) for line in text.splitlines())


REPOSTS = {"user": list(range(60)), "repost": [np.nan if row % 3 == 1 else row % 7 for row in range(60)]}


@pytest.mark.parametrize(
    ("log", "condition"),
    [
        (REPOSTS, "repost!="),
        (pd.DataFrame(REPOSTS), "repost!="),
        (pd.DataFrame(REPOSTS).to_csv(), "repost!="),
        (pd.DataFrame(REPOSTS).to_csv(na_rep="NA"), "repost!=NA"),
        (pd.DataFrame(REPOSTS).to_json(orient="records", lines=True), "repost!="),
        (pd.DataFrame(REPOSTS).to_json(orient="records").replace(',"repost":null', ""), "repost!="),
    ],
    ids=["columns", "frame", "empty", "NA", "null", "no key"],
)
def test_a_row_without_a_target_names_the_filter_that_works(load, log, condition):
    with pytest.raises(InputError, match=re.escape(f"--where '{condition}'")):
        load(log, source="user", target="repost")
    edges = load(log, source="user", target="repost", where=condition)
    assert (len(edges), edges.filtered) == (40, 20)


def test_a_watch_names_that_filter_too(notes, tmp_path):
    pd.DataFrame(REPOSTS).to_csv(tmp_path / "log")
    pastream.watch(tmp_path / "log", source="user", target="repost").run()
    assert notes.text.count("--where 'repost!='") == 1


MATRIX_FORMS = {
    "labelled": lambda frame: frame.to_csv(),
    "numbered": lambda frame: pd.DataFrame(frame.to_numpy()).to_csv(),
    "only a header": lambda frame: frame.to_csv(index=False),
    "only row labels": lambda frame: frame.to_csv(header=False),
    "bare": lambda frame: frame.to_csv(sep=" ", header=False, index=False),
    "JSON": lambda frame: json.dumps(frame.to_numpy().tolist()),
    "truths": lambda frame: (frame > 0).to_csv(),
    "frame": lambda frame: frame,
    "array": lambda frame: frame.to_numpy(),
}


@pytest.mark.parametrize("levels", [2, 90])
@pytest.mark.parametrize("form", MATRIX_FORMS)
def test_a_matrix_is_refused_as_one(read, form, levels):
    cells = np.random.default_rng(1).integers(0, levels, (30, 30))
    np.fill_diagonal(cells, 0)
    labels = [f"v{vertex}" for vertex in range(30)]
    with pytest.raises(InputError, match=r"a matrix.*a row for each edge.*order of time"):
        read(MATRIX_FORMS[form](pd.DataFrame(cells, labels, labels)))


def test_edges_with_many_flags_are_no_matrix(read):
    assert read(table("", "{s},{t},0,1,0,0,1,0")) == PAIRS
    assert read("0,1,0,0,1,1\n", source=1, target=2) == [("0", "1")]


def test_too_many_columns_are_refused(read, tmp_path):
    frame = pd.DataFrame(np.ones((3, 5001), int)).add_prefix("c")
    frame.to_parquet(tmp_path / "wide")
    for log in (frame, frame.to_csv(index=False), tmp_path / "wide"):
        with pytest.raises(InputError, match="5,001 columns, and the limit is 5,000"):
            read(log)


def test_counts_that_would_fill_the_memory_are_refused(load):
    with pytest.raises(InputError, match=r"--count.* 5,000,000,000 edges"):
        load("from,to,n\n" + "a,b,1000000\n" * 5000, count="n")
    with pytest.raises(InputError, match=r"--count.* 60,000,000 edges.*long ids"):
        load("from,to,n\n" + f"{'a' * 40},b,1000000\n" * 60, count="n")


def test_the_limit_on_counts_holds_across_blocks(load, monkeypatch, small_blocks):
    monkeypatch.setattr("pastream._input.columns_to_edges._MOST_COUNTED", 1000)
    assert len(load("from,to,n\n" + "a,b,10\n" * 100, count="n")) == 1000
    with pytest.raises(InputError, match=r"--count.* 1,010 edges"):
        load("from,to,n\n" + "a,b,10\n" * 101, count="n")


def test_a_rows_own_id_is_not_suggested(read):
    shares = table("object_id,account_id,content_id", "o{stars},a{s},{hash}")
    assert offered(read, shares) == {"source": "account_id", "target": "object_id"}
    posts = table("message_id,user_id,repost_id", "{hash},u{row},p{stars}")
    assert offered(read, posts) == {"source": "user_id", "target": "repost_id"}
    with pytest.raises(InputError, match="No two look like"):
        read(table("foo,bar,baz", "{hash},u{row},p{stars}"))


def test_serial_dates_are_said_to_be_plain_numbers(read, notes, warnings_of):
    assert read("from,to,date\na,b,45355.77\n") == [("a", "b", "45355.77")]
    assert re.search("45355.77 are read as plain numbers.*spreadsheet's 2024-03-04", notes.text)
    (warning,) = warnings_of("from,to,created\na,b,45355.77\nb,c,45354.1\n")
    assert "'created' looks like a time" in warning
