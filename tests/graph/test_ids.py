import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pastream
from pastream._graph.ids.columns import IdColumn, id_column
from pastream._graph.ids.table import MAX_VERTICES, IdTable

TRICKY = [
    "7",
    "007",
    "0",
    "00",
    "-7",
    "+7",
    " 7",
    "7.0",
    "é",
    "a\0",
    "a",
    str(2**63 - 1),
    str(2**63),
    str(2**64 + 7),
]
ids = st.sampled_from(TRICKY) | st.integers(-5, 40) | st.integers(0, 2**64) | st.text(min_size=1, max_size=20)


@given(
    st.lists(st.tuples(ids, ids).filter(lambda pair: str(pair[0]) != str(pair[1])), min_size=1, max_size=120)
)
def test_ids_are_numbered_as_a_dictionary_would(edges):
    numbers = {}
    expected = [tuple(numbers.setdefault(str(end), len(numbers)) for end in edge) for edge in edges]
    table, single = IdTable(), pastream.Monitor()
    sources, targets, *_ = table.number(*map(id_column, zip(*edges, strict=True)), MAX_VERTICES)
    assert list(zip(sources, targets, strict=True)) == expected
    assert [table.name(vertex) for vertex in range(table.count)] == list(numbers)
    assert [table.find(name) for name in numbers] == list(range(len(numbers)))
    assert table.find("no such vertex, being too long") == -1
    for edge in edges:
        single.update(*edge)
    assert single.vertices == len(numbers)


def test_texts_with_one_hash_stay_apart():
    column = id_column(["left", "right", "left"])
    clashing = IdColumn(np.full(3, -5), column.spans, column.text)
    assert IdTable().number(clashing, id_column([1, 1, 1]), MAX_VERTICES)[0].tolist() == [0, 2, 0]


@pytest.mark.parametrize(
    "make",
    [
        np.array,
        pd.Series,
        pl.Series,
        pa.array,
        lambda values: pa.array([*values[:1], *values])[1:],
        lambda values: pa.chunked_array([values[:1], values[1:]]),
        lambda values: pa.array(values).dictionary_encode(),
    ],
)
@pytest.mark.parametrize("values", [["b", "007", "7"], [5, -1, 2**62], [3.0, 4.0, 5.0]])
def test_columns_of_any_library(make, values):
    assert id_column(make(values)).keys.tolist() == id_column(values).keys.tolist()


@pytest.mark.parametrize("bad", [None, "", float("nan"), 1.5, 2.0**60, True, b"a", "x" * 5000, "\ud800"])
@pytest.mark.parametrize("make", [pastream.Engine, pastream.Monitor])
def test_a_bad_id_is_refused_and_nothing_changes(make, bad):
    taker = make()
    with pytest.raises(pastream.InputError, match=r"\bid\b"):
        taker.update_many([1, 2], [3, bad])
    with pytest.raises(pastream.InputError, match=r"\bid\b"):
        taker.update(1, bad)
    assert pickle.dumps(taker) == pickle.dumps(make())


def test_columns_must_match():
    engine = pastream.Engine()
    with pytest.raises(pastream.InputError, match="2 sources, 1 targets"):
        engine.update_many([1, 2], [3])
    with pytest.raises(pastream.InputError, match="not a single str"):
        engine.update_many("ab", "cd")
    engine.update(1, 2)
    with pytest.raises(pastream.InputError, match="every edge has a time or none"):
        engine.update(1, 2, time=2020)


@pytest.mark.parametrize(("bad", "cause"), [("", "an id is empty"), ("x" * 5000, "5,000 bytes")])
def test_a_bad_id_late_in_a_long_arrow_column_refuses_the_whole_batch(bad, cause):
    monitor, ids = pastream.Monitor(), [f"v{number}" for number in range(70_000)]
    with pytest.raises(pastream.InputError, match=cause):
        monitor.update_many(pa.array([*ids, "last"]), pa.array(["first", *ids[1:], bad]))
    assert (monitor.edges, monitor.vertices) == (0, 0)
