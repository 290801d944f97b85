"""Compression, JSON, Parquet, and tables in memory."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pastream import InputError

COLUMNS = {"to": ["b", "007", "7"], "from": [1, 2, 3], "time": [2001, 2002, 2003]}
EDGES = [("1", "b", "2001"), ("2", "007", "2002"), ("3", "7", "2003")]
RECORDS = pa.table(COLUMNS).to_pylist()
CSV = b"to,from,time\nb,1,2001\n007,2,2002\n7,3,2003\n"


class Pipe(io.BytesIO):
    def seekable(self):
        return False


def zipped(*members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members:
            archive.writestr(name, content)
    return buffer.getvalue()


def parquet(table):
    buffer = io.BytesIO()
    pq.write_table(table, buffer, row_group_size=2)
    return buffer.getvalue()


def arrow_file(table):
    buffer = io.BytesIO()
    with pa.ipc.new_file(buffer, table.schema) as writer:
        writer.write_table(table)
    return buffer.getvalue()


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


CONTENTS = {
    "csv": CSV,
    "jsonl": json_lines(RECORDS),
    "json": json.dumps(RECORDS, indent=1).encode(),
    "node-link": json.dumps({"directed": True, "nodes": [], "links": RECORDS}).encode(),
    "parquet": parquet(pa.table(COLUMNS)),
    "arrow": arrow_file(pa.table(COLUMNS)),
}
PACKERS = {
    "plain": bytes,
    "gzip": lambda data: gzip.compress(data[:9]) + gzip.compress(data[9:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped(("d/log", data), ("__MACOSX/d/._log", b"x"), ("d/README", b"x")),
}


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("content", CONTENTS)
def test_every_format_in_every_wrapper_from_a_path_or_a_pipe(read, tmp_path, content, packer):
    data = PACKERS[packer](CONTENTS[content])
    (tmp_path / "log").write_bytes(data)
    assert read(tmp_path / "log") == EDGES
    assert read(Pipe(data)) == EDGES


@pytest.mark.parametrize("packer", PACKERS)
def test_a_file_that_is_cut_short_is_refused(read, packer):
    data = CONTENTS["parquet"] if packer == "plain" else PACKERS[packer](CSV * 50)
    with pytest.raises(InputError, match="damaged or cut short"):
        read(data[:-12])


def test_what_cannot_be_opened_is_explained(read, tmp_path):
    for data, message in (
        (tmp_path / "absent", "No such file"),
        (tmp_path, "no file to read"),
        (zipped(("a.csv", CSV), ("b.csv", CSV)), r"2 files \(a.csv, b.csv\)"),
        (zipped(("[Content_Types].xml", b""), ("xl/workbook.xml", b"")), "save it as CSV"),
    ):
        with pytest.raises(InputError, match=message):
            read(data)


@pytest.mark.parametrize("repeats", [1, 100], ids=["line by line", "by Arrow"])
@pytest.mark.parametrize(
    ("record", "edge"),
    [
        ({"src": 2**63 - 1, "dst": 2**64}, (str(2**63 - 1), str(2**64))),
        ({"src": 'é"', "dst": 7.0, "tags": [1]}, ('é"', "7")),
        ({"from": {"id": 1, "name": "x"}, "to": {"id": 2}, "ts": 1700000000.25}, ("1", "2", "1700000000.25")),
        ({"src": "a", "dst": "b", "time": "2024-01-31T10:00:00+01:00"}, ("a", "b", "2024-01-31T09:00:00Z")),
        (["a", 2, 1700000000], ("a", "2", "1700000000")),
    ],
)
def test_json_values_keep_their_spelling(read, record, edge, repeats):
    assert read(json_lines([record] * repeats)) == [edge] * repeats


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ('{"src": 1', "not valid JSON"),
        ('{"src": 1, "dst": 2}{"src": 1, "dst": 2}', "not valid JSON"),
        ('{"src": 1, "dst": 2}null {}', "not valid JSON"),
        ("7", "not a JSON object"),
        ('{"src": 1}', "no 'dst'"),
        ('{"src": 1, "dst": null}', "target is missing"),
        ('{"src": 1, "dst": true}', "neither text nor a number"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_json_rows(read, line, reason):
    good = json_lines([{"src": 1, "dst": 2}] * 200)
    with pytest.raises(InputError, match=f"line 201: .*{reason}"):
        read(good + line.encode() + b"\n" + good)


@pytest.mark.parametrize(
    "table",
    [
        pa.table(COLUMNS),
        pa.table(COLUMNS).to_batches()[0],
        pa.concat_tables([pa.table(COLUMNS)[:1], pa.table(COLUMNS)[1:]]),
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS, index=[5, 3, 9]).astype({"to": "category", "from": "float32", "time": "Int64"}),
        pd.DataFrame(COLUMNS | {"to": ["b", "007", 7], "extra": [[1], {}, None]}).set_index("time"),
        pl.DataFrame(COLUMNS | {"extra": [[1], [2], []]}),
        pl.DataFrame(COLUMNS).cast({"to": pl.Categorical, "from": pl.UInt8}).lazy(),
        COLUMNS,
        RECORDS,
        EDGES,
        np.array(EDGES),
    ],
    ids=lambda table: type(table).__name__,
)
def test_tables_in_memory(read, table):
    assert read(table) == EDGES


def test_arrays_and_lists(read):
    assert read(np.array([[1, 2], [-3, 4]], np.int32)) == [("1", "2"), ("-3", "4")]
    assert read(np.array([[2**64 - 1, 2]], np.uint64)) == [(str(2**64 - 1), "2")]
    assert read(np.array([[1, 2, 1.7e9 + 0.5], [3, 4, 1.7e9]])) == [
        ("3", "4", "1700000000"),
        ("1", "2", "1700000000.5"),
    ]
    assert read([(1, 2, 5), (3, 4, 1)]) == [("1", "2"), ("3", "4")]
    assert read(iter([(1, "a"), (2**70, 2.0)])) == [("1", "a"), (str(2**70), "2")]
    assert read(pd.DataFrame([[1, 2], [3, 4]])) == [("1", "2"), ("3", "4")]


def test_typed_times_and_gaps(load, rows_of):
    times = pd.to_datetime(["2024-06-01 12:00", None, "2024-01-01 12:00"]).tz_localize("Europe/Paris")
    log = load(pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}, index=times))
    assert rows_of([log]) == [("3", "6", "2024-01-01T11:00:00Z"), ("1", "4", "2024-06-01T10:00:00Z")]
    assert log.undated == 1
    assert rows_of([load([(1, 2, datetime(2024, 1, 31, tzinfo=UTC))])]) == [("1", "2", "2024-01-31")]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({"source": [1, None], "target": [1, 2]}), "row 2: the source is missing"),
        (pd.DataFrame({"source": ["a", None], "target": [1, 2]}), "row 2: the source is missing"),
        (np.array([[1, 2.5]]), "row 1: the target is a float"),
        (np.array([[1, 2.0**53]]), "too large to be exact"),
        (np.array([[1, 2**24]], np.float32), "too large to be exact"),
        ([(1, 2), (1, 2.0**60)], "too large to be exact"),
        ([(1, 2), (1, None)], "row 2: the target is missing"),
        (np.ones((2, 50), int), "transpose"),
        (np.ones(5), "shape"),
        ([(1, 2), (3,)], "row 2"),
        (pd.Series([1, 2]), "not one column"),
        (pd.DataFrame({"source": [], "target": []}), "is empty"),
        ([], "is empty"),
        (None, "cannot read edges from NoneType"),
    ],
)
def test_bad_tables(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_reading_files_does_not_wait_for_pandas(tmp_path):
    contents = [*CONTENTS.values(), json_lines(RECORDS * 99), b"a,b,31/01/2024\n,c,\nd,e,\n"]
    for number, content in enumerate(contents):
        (tmp_path / str(number)).write_bytes(content)
    script = (
        "import sys; from pastream import read_edges\n"
        "for path in sys.argv[1:]: read_edges(path, skip_bad_rows=True)\n"
        "print('pandas' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *tmp_path.iterdir()], capture_output=True, check=True
    )
    assert done.stdout.strip() == b"False"
