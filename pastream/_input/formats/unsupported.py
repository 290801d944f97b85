"""Formats that are not read, each known by its start and refused with a way to convert it."""

import re

from pastream._base.errors import InputError

_EDGE_LIST = "pastream needs a list of edges, one a line"
_BINARY = (
    (re.compile(rb"(?s).{257}ustar[\0 ]"), "a tar archive; unpack it and name the log"),
    (
        re.compile(rb"SQLite format 3\0"),
        "an SQLite database; export a table: sqlite3 -csv -header FILE 'select * from TABLE' | pastream "
        "detect -",
    ),
    (re.compile(rb"(?s).{8}DUCK.\0"), "a DuckDB database; export a table with COPY TABLE TO 'edges.parquet'"),
    (re.compile(rb"Obj\x01"), "an Avro file; convert it to Parquet or JSON Lines"),
    (re.compile(rb"ORC[^ -~]"), "an ORC file; convert it to Parquet"),
)
_TEXT = (
    (re.compile(r"\s*<(\?xml|!doctype|html|graphml|gexf)", re.IGNORECASE), f"XML or HTML; {_EDGE_LIST}"),
    (re.compile(r"\s*\*(vertices|network)\b", re.IGNORECASE), f"a Pajek network; {_EDGE_LIST}"),
    (re.compile(r'\s*(Creator "|graph\s*(\[|$))'), f"GML; {_EDGE_LIST}"),
    (re.compile(r"\s*(strict\s+)?(di)?graph\b[^,]*\{"), f"a Graphviz file; {_EDGE_LIST}"),
    (
        re.compile(r"\s*[{\[]\s*$"),
        "JSON that is spread over many lines; give it one object a line, as jq -c does",
    ),
    (
        re.compile(r"""\s*(\{'\w+':|\[?\(['"\d].*,.*\)[,\]]?\s*$)"""),
        "Python's spelling of tuples or dicts; write it as CSV, or with tabs between the ids",
    ),
    (re.compile(r"version https://git-lfs"), "a Git LFS pointer; fetch the file itself with git lfs pull"),
    (re.compile(r"%PDF-"), f"a PDF document; {_EDGE_LIST}"),
)
_EVENT_DATA = re.compile(r"data: ?[{\[]")
ADJACENCY_LIST = (
    "the rows differ in length as those of an adjacency list do, with a source and all of its targets; "
    "write an edge on each line, as networkx's write_edgelist does"
)
MATRIX = "pastream needs a row for each edge, with its source and its target, in order of time"
_MOST_COLUMNS = 5000  # more would take minutes to profile


def refuse_wide(width: int, name: str) -> None:
    """Raise InputError if a table has too many columns to choose among."""
    if width > _MOST_COLUMNS:
        raise InputError(
            f"{name} has {width:,} columns, and the limit is {_MOST_COLUMNS:,}; keep only those that are to "
            f"be read. If it is a matrix, {MATRIX}"
        )


def refuse_other_formats(data: bytes, lines: list[str], name: str) -> None:
    """Raise InputError if the start of a text, as bytes and as lines, is of such a format."""
    start = data[:4096]
    first = next((line for line in lines if line.strip()), "")
    kinds = [kind for pattern, kind in _BINARY if pattern.match(start)]
    # Hive separates fields with byte 1.
    if sum(byte < 9 and byte != 1 for byte in start) > max(3, len(start) // 200):
        kinds.append("not text; pastream reads delimited text, JSON, Parquet and Arrow")
    kinds += [kind for pattern, kind in _TEXT if pattern.match(first[:200])]
    if any(map(_EVENT_DATA.match, lines[:10])):
        kinds.append(
            "a stream of server-sent events; keep their JSON: sed -n 's/^data: *//p' FILE | pastream watch -"
        )
    if kinds:
        raise InputError(f"{name} is {kinds[0]}")
