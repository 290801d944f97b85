"""Turns Python objects into tables: data frames, arrays, lists of rows and graphs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pastream._base.columns import Column, from_lists, from_values, plain_array
from pastream._base.errors import InputError
from pastream._input.inference.sample import SAMPLE_ROWS
from pastream._input.layout import MAX_NESTING
from pastream._input.readers.tables import TableReader, column_table

_NO_ARRIVALS = "it has no order of arrival, so give a table with the columns source, target and time"
_WHAT_IS_READ = "give a path, a pandas, polars or Arrow table, or a list of pairs"
# How to convert the types that are not read, by the package that they come from.
_CONVERSIONS = {
    "dask": "call its compute(), or write it with to_parquet and give the folder",
    "dask_expr": "call its compute(), or write it with to_parquet and give the folder",
    "pyspark": "call its toArrow(), or write it as Parquet and give the folder",
    "scipy": f"{_NO_ARRIVALS}; tocoo() gives the first two as row and col",
    "torch": "give its numpy(), with a row for each edge",
    "xarray": "call its to_dataframe()",
}


def memory_table(data: Any) -> TableReader:
    """A reader for a Python object. Types are told by name, so that no library has to be imported."""
    # A user's subclass counts as what it derives from.
    packages = [each.__module__.partition(".")[0] for each in type(data).__mro__]
    if advice := next(filter(None, map(_CONVERSIONS.get, packages)), None):
        raise _not_read(data, advice)
    if "networkx" in packages:
        return _networkx_table(data)
    if "igraph" in packages and hasattr(data, "get_edgelist"):
        return _igraph_table(data)
    if hasattr(data, "iloc") and getattr(data, "ndim", 0) == 2 and "pandas" in packages:
        return _pandas_table(data)
    if isinstance(data, np.ndarray):
        return _array_table(data)
    if isinstance(data, Mapping):
        return _mapping_table(data)
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "__arrow_c_stream__"):
        return _arrow_table(data)
    if isinstance(data, set | frozenset):
        raise _not_read(data, _NO_ARRIVALS)
    if isinstance(data, bytes | bytearray) or hasattr(data, "iloc"):  # These iterate, but not over rows.
        raise _not_read(data, _WHAT_IS_READ)
    try:
        rows = iter(data)
    except TypeError:
        raise _not_read(data, _WHAT_IS_READ) from None
    return _row_table(list(rows), "the list")


def _not_read(data: Any, advice: str) -> InputError:
    return InputError(f"cannot read edges from {type(data).__name__}; {advice}")


def _arrow_table(data: Any) -> TableReader:
    try:
        table = (
            data.to_arrow()
            if hasattr(data, "to_arrow")
            else pa.RecordBatchReader.from_stream(data).read_all()
        )
        return column_table("the table", table.column_names, table.columns)
    except (pa.ArrowException, AttributeError):
        raise InputError("edges need a table with a source and a target column, not one column") from None


def _networkx_table(data: Any) -> TableReader:
    """A graph, or a view of its edges."""
    if hasattr(data, "is_directed"):
        rows = data.edges(data=True)
        is_directed = data.is_directed()
    elif "Edge" in type(data).__name__:
        rows = data(data=True) if callable(data) else data
        is_directed = type(data).__name__.startswith(("In", "Out"))
    else:
        raise _not_read(data, "give the graph itself")
    return _row_table(list(rows), "the graph", "directed" if is_directed else "undirected")


def _igraph_table(graph: Any) -> TableReader:
    ids = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
    edges = graph.get_edgelist()
    ends = [[ids[edge[end]] for edge in edges] for end in (0, 1)]
    attributes = {name: graph.es[name] for name in graph.es.attributes()}
    return _edges_with_attributes(
        ends, attributes, "the graph", "directed" if graph.is_directed() else "undirected"
    )


def _edges_with_attributes(
    ends: Sequence[Any], attributes: dict[Any, Any], name: str, graph: str
) -> TableReader:
    names = [f"{key} attribute" if key in ("source", "target") else str(key) for key in attributes]
    columns = [*map(_column, ends), *map(_column, attributes.values())]
    return column_table(name, ["source", "target", *names], columns, graph)


def _mapping_table(data: Mapping[Any, Any]) -> TableReader:
    # As `DataFrame.to_dict` gives them, columns map the same labels to values.
    columns = list(data.values())
    if any(isinstance(each, Mapping) for each in columns):
        if not all(isinstance(each, Mapping) and each.keys() == columns[0].keys() for each in columns):
            raise _not_read(
                data, f"its values are not columns. If it maps vertices to their neighbours, {_NO_ARRIVALS}"
            )
        columns = [[each[label] for label in columns[0]] for each in columns]
    return column_table("the table", [str(key) for key in data], [_column(values) for values in columns])


def _pandas_table(frame: Any) -> TableReader:
    # An index with a name, or one of dates, is a column like the others.
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    levels = [level for level in levels if level.name is not None or level.dtype.kind == "M"]
    names = [*map(str, frame.columns), *(str(level.name or "time") for level in levels)]
    columns = [*(frame.iloc[:, at] for at in range(frame.shape[1])), *levels]
    return column_table("the table", names, [_column(column) for column in columns])


def _array_table(array: np.ndarray[Any, Any]) -> TableReader:
    if array.dtype.names and array.ndim == 1:
        return column_table(
            "the array", list(array.dtype.names), [_column(array[name]) for name in array.dtype.names]
        )
    if array.size and (array.ndim != 2 or array.shape[1] < 2 or array.shape[1] > max(len(array), 4)):
        hint = "; transpose it" if array.ndim == 2 and len(array) in (2, 3) else ""
        raise InputError(f"edges need an array of shape (E, 2) or (E, 3), not {array.shape}{hint}")
    return column_table(
        "the array", None, [_column(column) for column in np.asarray(array).T] if array.size else []
    )


def _row_table(rows: list[Any], name: str, graph: str = "") -> TableReader:
    """A reader for a list of dicts, of tuples or of named tuples."""
    if rows and all(isinstance(row, Mapping) for row in rows):
        columns = _columns_of_records(rows)
        return column_table(name, [str(key) for key in columns], [_column(each) for each in columns.values()])
    for number, row in enumerate(rows, 1):
        if isinstance(row, str | bytes | Mapping) or not hasattr(row, "__len__") or len(row) < 2:
            raise InputError(
                f"{name}, row {number}: {str(row)[:60]!r} is not a source and a target; give pairs, dicts or "
                "a table"
            )
        if len(row) != len(rows[0]):
            raise InputError(
                f"{name}, row {number}: it has {len(row)} fields where {len(rows[0])} are expected"
            )
    fields = list(zip(*rows, strict=True))
    names = list(getattr(rows[0], "_fields", ())) if rows else []
    if len(fields) in (3, 4) and not names and all(isinstance(each, Mapping) for each in fields[-1]):
        # As networkx lists its edges.
        return _edges_with_attributes(
            fields[:2], _columns_of_records(fields[-1], len(rows)), name, graph or "directed"
        )
    return column_table(name, names or None, [_column(column) for column in fields], graph)


def _columns_of_records(records: Sequence[Any], searched: int = SAMPLE_ROWS) -> dict[Any, list[Any]]:
    """A column for each key of the first `searched` records, or of as many from all through."""
    records = [each if isinstance(each, Mapping) else {} for each in records]
    # Each kind of event has keys of its own, so records from all through are searched.
    sample = [*records[:searched], *records[:: len(records) // searched + 1]]
    keys = dict.fromkeys(key for each in sample for key in each)
    return {key: [each.get(key) for each in records] for key in keys}


def _column(values: Any, depth: int = 0) -> Column:
    """Values as an Arrow column, in which dicts become records and lists stay lists."""
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise InputError(f"each column must be a sequence, not {type(values).__name__}")
    kinds = set(map(type, values)) if _holds_objects(values) and depth < MAX_NESTING else set()
    if dict in kinds and (fields := _columns_of_records(list(values))):
        columns = [plain_array(_column(each, depth + 1)) for each in fields.values()]
        return pa.StructArray.from_arrays(columns, list(map(str, fields)))
    if kinds & {list, np.ndarray}:
        lists = [each if isinstance(each, list | np.ndarray) else [each] for each in values]
        return from_lists(lists, _column([member for each in lists for member in each], depth + 1))
    try:
        return from_values(values)
    except (pa.ArrowException, TypeError):
        return from_values(list(values))


def _holds_objects(values: Iterable[Any]) -> bool:
    return isinstance(values, list | tuple) or str(getattr(values, "dtype", "")) == "object"
