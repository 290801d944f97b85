"""What holds the rows: JSON documents, folders of files, and Python's objects."""

import gzip
import json
import tracemalloc

import dask.dataframe
import igraph
import networkx
import pandas as pd
import pytest
import scipy.sparse

import pastream
from pastream import InputError
from tests.input.test_events import json_lines, parquet

ROWS = [{"user": f"u{row % 11}", "repo": f"r{row % 7}", "ts": 1_700_000_000 + row} for row in range(60)]
EDGES = [tuple(map(str, row.values())) for row in ROWS]
PAGES, FRAME = [ROWS[:25], [], ROWS[25:]], pd.DataFrame(ROWS)
DOCUMENTS = {
    "pages": "".join(map(json.dumps, PAGES)),
    "pages in an array": json.dumps(PAGES),
    "pretty": "\n".join(json.dumps(row, indent=2) for row in ROWS),
    "pretty, with lists": "\n".join(
        json.dumps(row | {"labels": [{"text": "x" * 99}]}, indent=2) for row in ROWS
    ),
    "lines, with lists": json_lines(row | {"links": [{"text": "x" * 99}]} for row in ROWS),
    "run together": "".join(map(json.dumps, ROWS)),
    "fenced": f"// saved today\n```json\n{json.dumps({'rows': ROWS})}\n```\n",
    "commas": ",\n".join(map(json.dumps, ROWS)),
    "any key": json.dumps({"count": 60, "tags": ["a"], "errors": [{"a": 1}], "rows": ROWS, "next": None}),
    "deep": json.dumps({"data": {"search": {"hits": ROWS}}}, indent=1),
    "an envelope a line": json_lines({"next": "x", "results": page} for page in PAGES),
    "envelopes in an array": json.dumps([{"next": "x", "results": page} for page in PAGES]),
    "nodes first": json.dumps({"nodes": [{"id": 1}] * 200, "edges": ROWS}),
    **{orient: FRAME.to_json(orient=orient) for orient in ("columns", "split", "table", "values")},
    "lists": json.dumps(FRAME.to_dict("list")),
    "wide": json.dumps(ROWS).encode("utf-16"),
}


@pytest.mark.parametrize("size", [7, 1 << 20])
@pytest.mark.parametrize("document", DOCUMENTS)
def test_json_in_any_shape(read, monkeypatch, document, size):
    monkeypatch.setattr("pastream._input.formats.lines.READ_SIZE", size * 40)
    assert read(DOCUMENTS[document]) == EDGES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps({"stars": ROWS, "forks": ROWS}), "both 'stars' and 'forks'"),
        (json.dumps(ROWS, indent=1)[:-40], "line 29.: it is not valid JSON"),
        ('[{"from": 1, "to": 2}, {"from": 1}]', "row 2: it has no 'to'"),
        (json.dumps([{"from": 1, "to": 2}, {"from": "x" * 2**21}]), "limit of 1,048,576"),
        ("[" * 10**5, "nested too deeply"),
    ],
    ids=range(5),
)
def test_json_that_cannot_be_read(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_large_document_is_not_held(tmp_path, monkeypatch):
    rows = [ROWS[0] | {"padding": "x" * 2000}] * 20_000
    (tmp_path / "log").write_bytes(gzip.compress(json.dumps({"results": rows}).encode(), 1))
    tracemalloc.start()
    count, peak = len(pastream.read_edges(tmp_path / "log")), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == len(rows)
    assert peak < 2000 * len(rows) / 2
    monkeypatch.setattr("pastream._input.formats.json_documents._MOST_COLUMN_BYTES", 1 << 20)
    (tmp_path / "log").write_text(pd.DataFrame(rows[:2000]).to_json())
    with pytest.raises(InputError, match="only up to 1 MB"):
        pastream.read_edges(tmp_path / "log")


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)


def test_the_files_of_a_folder_are_one_log_merged_by_time(read, tmp_path):
    dated = FRAME.assign(ts=pd.to_datetime(FRAME["ts"], unit="s"))
    files = {
        "part-0.csv": FRAME[::5].to_csv(index=False),
        "part-1.csv": dated[1::5].iloc[:, ::-1].to_csv(index=False),
        "part-2.csv": FRAME[2::5].to_csv(index=False, header=False),
        "part-3.csv": "user,repo,ts\n",
        "part-4": "",
        "z/part-5.gz": gzip.compress(json_lines(ROWS[3::5]).encode()),
        "part-6": parquet(ROWS[4::5]),
    }
    write(tmp_path, files | dict.fromkeys(["_SUCCESS", ".a.crc", "README.md", "_temporary/0", "a.tmp"], "x"))
    paths = [*sorted(tmp_path.glob("part-*")), tmp_path / "z"]
    assert read(tmp_path) == read(paths) == read(tmp_path / "**") == read([*paths, paths[0]]) == EDGES
    assert read(tmp_path / "part-[01].csv") == [edge for row, edge in enumerate(EDGES) if row % 5 < 2]


def test_files_without_times_go_by_their_numbers(read, tmp_path):
    write(tmp_path, {"9.txt": "1 2\n", "10.txt": "3 4\n"})
    assert read(tmp_path) == read([tmp_path / "10.txt", tmp_path / "9.txt"])[::-1] == [("1", "2"), ("3", "4")]


@pytest.mark.parametrize("form", [parquet, json_lines, lambda rows: pd.DataFrame(rows).to_csv(index=False)])
def test_hive_folders_give_columns(read, tmp_path, form):
    def spread(rows):
        write(
            tmp_path,
            {f"kind={kind}/day=2024-01-0{day}/part": form(rows) for kind in ("a%20b", "c") for day in (1, 2)},
        )

    spread(ROWS[:1])
    assert read(tmp_path, where="kind=a b") == EDGES[:1] * 2
    spread([{"from": "x", "to": "y"}])
    assert read(tmp_path, where="kind!=c") == [("x", "y", "2024-01-01"), ("x", "y", "2024-01-02")]
    assert read(tmp_path, target="kind", time="none")[::2] == [("x", "a b"), ("x", "c")]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("who,repo,ts\na,b,1700000000\n", r"b\.csv has no column 'user'"),
        ("user,repo,ts\na,b,1700000000\nc\n", r"b\.csv, line 3"),
        (parquet(ROWS) + parquet(ROWS * 2), "joined end to end"),
        (parquet(ROWS * 99) + parquet(ROWS), "joined end to end"),
    ],
    ids=range(4),
)
def test_a_file_that_does_not_fit_is_named(read, tmp_path, second, message):
    write(tmp_path, {"a.csv": FRAME.to_csv(index=False), "b.csv": second})
    with pytest.raises(InputError, match=message):
        read(tmp_path)


@pytest.mark.parametrize(
    "address",
    ["redis://:hunter2@h/s", "redis:/:hunter2@h/s", "redis//u:hunter2@h", "redis://h/s?password=hunter2"],
)
def test_an_address_is_never_repeated_with_its_password(address):
    for call in (
        pastream.detect,
        lambda log: pastream.detect([log, log]),
        lambda log: pastream.watch([(1, 2)], history=log).run(),
    ):
        with pytest.raises(InputError, match="Only watch reads a broker") as refusal:
            call(address)
        assert "hunter2" not in str(refusal.value)


def test_graph_objects_are_read_in_the_order_of_their_times(read, warnings_of):
    graph = networkx.from_pandas_edgelist(FRAME, "user", "repo", "ts", networkx.MultiDiGraph)
    named = igraph.Graph.TupleList(FRAME.itertuples(index=False), directed=True, edge_attrs="ts")
    for each in (
        graph,
        graph.edges,
        list(graph.edges(data=True)),
        list(graph.edges(keys=True, data=True)),
        named,
    ):
        assert (read(each), warnings_of(each)) == (EDGES, [])


def test_a_graph_without_times_or_directions_gets_a_warning(load, warnings_of, notes):
    for graph in (networkx.grid_2d_graph(2, 2), networkx.path_graph(5).edges(), igraph.Graph.Ring(4)):
        assert len(load(graph)) == 4
        order, direction = warnings_of(graph)
        assert "not one of arrival" in order
        assert "--undirected" in direction
    notes.clear()
    pastream.watch(networkx.path_graph(5), time="none", undirected=True).run()
    assert "not one of arrival" not in notes.text
    assert "--undirected" not in notes.text


@pytest.mark.parametrize(
    ("data", "advice"),
    [
        (lambda: dask.dataframe.from_pandas(FRAME), "compute"),
        (lambda: scipy.sparse.eye(3).tocsr(), "tocoo"),
        (lambda: networkx.path_graph(3).nodes, "the graph itself"),
        (lambda: {(1, 2), (2, 3)}, "no order of arrival"),
        (lambda: {"a": {"b": {}}, "b": {"c": {}}}, "neighbours"),
        (object, "a list of pairs"),
    ],
)
def test_other_objects_are_told_how_to_convert(data, advice):
    for call in (pastream.detect, lambda log: pastream.watch(log).run()):
        with pytest.raises(InputError, match=f"cannot read edges from .*{advice}"):
            call(data())


def test_the_dict_of_a_frame(read):
    assert read(FRAME.to_dict()) == EDGES


def test_the_first_file_decides_the_order_of_day_and_month_for_all(read, tmp_path):
    (tmp_path / "1.csv").write_text("from,to,date\na,b,13/01/2024\n")
    (tmp_path / "2.csv").write_text("from,to,date\nc,d,01/02/2024\n")
    assert read(tmp_path) == [("a", "b", "2024-01-13"), ("c", "d", "2024-02-01")]
