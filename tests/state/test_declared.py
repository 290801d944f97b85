"""A component that only lists its tables grows, is saved and checked, forgets, and takes edges back."""

import copy

import numpy as np
import pytest

from pastream._state.declared import Renumbering, Stateful, Undo
from pastream._state.snapshot import LayoutError
from pastream._state.tables import Log, SomeVertices, VertexTable


class Example(Stateful):
    def __init__(self):
        super().__init__()
        self.edges = 0
        self.declare_values("edges")
        self.total = self.declare("total", np.zeros(1))
        row = [("hits", "<i8"), ("senders", "<i4", 2), ("note", "<u4")]
        self.vertices = self.declare("vertices", VertexTable(row, lists=["senders"]))
        self.notes = VertexTable((float, (3,)))
        self.noted = self.declare("noted", SomeVertices(self.vertices, "note", notes=self.notes))
        self.log = self.declare("log", Log([("target", "<i4")], links=["target"]))

    def learn(self, *edges):
        for source, target in edges:
            self.reserve(max(source, target) + 1)
            row = self.vertices.rows[target]
            row["hits"], row["senders"] = row["hits"] + 1, [source + 1, row["senders"][0]]
            if row["hits"] > 1:
                place = self.noted.add(target)
                self.notes.rows[place] += target
            self.edges += 1
            self.total += 1
            self.log.add(1)["target"] = target
        return self

    def plain(self, vertices):
        saved = self.save(vertices)
        return saved.meta, {name: array.tobytes() for name, array in saved.all_arrays().items()}


EDGES = (0, 1), (2, 1), (2, 3), (0, 3), (3, 4)


def test_it_goes_on_from_what_it_saved():
    loaded = Example()
    loaded.load(copy.deepcopy(Example().learn(*EDGES).save(5)), 5)
    assert loaded.learn((5, 4), (0, 1)).plain(6) == Example().learn(*EDGES, (5, 4), (0, 1)).plain(6)


def test_further_edges_are_taken_back():
    example = Example().learn(*EDGES)
    with Undo() as undo:
        example.back_up(undo, np.array([0, 1, 4, 5]))
        example.learn((5, 4), (0, 1), (0, 5))
    assert example.learn((1, 5), (2, 5)).plain(6) == Example().learn(*EDGES, (1, 5), (2, 5)).plain(6)


def test_links_keep_their_places_when_some_are_forgotten():
    table = VertexTable([("partners", "<i4", 3)], links=["partners"])
    table.reserve(3)
    table.rows["partners"][2] = [1, 0, 3]
    table.renumber(Renumbering(np.array([1, 2]), 3))
    assert table.rows["partners"][1].tolist() == [0, 0, 2]


def test_forgetting_renumbers_rows_links_and_logs():
    example = Example().learn(*EDGES)
    example.renumber(Renumbering(np.array([2, 3, 4]), 5))
    rows = example.vertices.rows
    assert rows["hits"][:4].tolist() == [0, 2, 1, 0]
    assert rows["senders"][:3].tolist() == [[0, 0], [1, 0], [2, 0]]
    assert (len(example.noted), example.notes.rows[example.noted.row_of(1)].tolist()) == (1, [3, 3, 3])
    assert example.log.entries["target"].tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("table", "field"), [("vertices", "senders"), ("vertices", "note"), ("log", "target")]
)
def test_a_place_out_of_range_is_refused(table, field):
    saved = Example().learn(*EDGES).save(5)
    saved.arrays[table][field][0] = 6
    with pytest.raises(LayoutError, match="out of range"):
        Example().load(saved, 5)


@pytest.mark.parametrize("size", [1, 3, 7, 25])
def test_a_bounded_log_keeps_its_latest_rows(size):
    log = Log(np.int64, most=10)
    for start in range(0, 100, size):
        log.append(np.arange(start, start + size))
        assert log.entries.tolist() == list(range(start + size))[-10:]
    assert len(log.rows) <= 40
