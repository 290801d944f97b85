"""A reading that is unlikely to be the one meant gets a warning, and an ordinary one gets none."""

import numpy as np
import pytest

import pastream
from tests.input.test_columns import ROWS, table
from tests.live.streams import bursty_edges, csv_text

EDGES = pastream.simulate(vertices=300, m=3, delta=0.1, seed=1)[3:]
RATINGS = [
    (*edge, row % 5 + 1) for row, edge in enumerate(np.random.default_rng(1).integers(1, (90, 40), (300, 2)))
]
STARS = [
    (f"u{row // 2}", f"r{target % 9}", 1_700_000_000 + row) for row, target in enumerate(EDGES[:200, 1] ** 2)
]
DOUBTFUL = {
    "action has 'follow', 'stop'": table("from,to,action", "{s},{t},follow", ROWS * 9) + "1,2,stop\n",
    "--where 3=add": table("", "{s},{t},add\n{s},{t},remove"),
    "every edge reaches 'x'": table("from,to", "{s},x"),
    "every edge comes from 'follow'": table("followee,time,action", "{t},{epoch},follow"),
    "sorted by their sources": csv_text(sorted(EDGES.tolist())),
    "sorted by their targets": csv_text(sorted(EDGES.astype(str).tolist(), key=lambda edge: edge[1])),
    "--where 'to!=NULL'": table("from,to", "u{s},u{t}\nu{s},NULL"),
    "--time 4": table("", "{s} {t} {{'time': {epoch}}}"),
    "'set' looks like a time": table("from,to,set", "{s},{t},<[{date:%FT%TZ}]>"),
    "'x' looks like a time": table("x,from,to", "{date:%T},{s},{t}"),
    "--where 'ts!=0'": table("from,to,ts", "{s},{t},{epoch}") + "1,2,0\n",
    "dated 0001-01-01": table("from,to,ts", "{s},{t},{date:%F}") + "1,2,0001-01-01\n",
    "two vertices, since case": table("from,to", "{s},0x{hash:.9}aaa")
    + table("", "1,0x{hash:.9}AAA", ROWS[:1]),
    "looks like several ids": table("from,to", "{s},W{t}|W{stars}\n{s},W{t}\n{s},W{stars}"),
    "--source 2 --target 1": csv_text([(target, source, time) for source, target, time in STARS], None),
    "give --bipartite": csv_text(RATINGS, None),
}


@pytest.mark.parametrize("warning", DOUBTFUL)
def test_a_doubtful_reading_is_warned_of_by_detect_and_by_watch(warnings_of, notes, tmp_path, warning):
    (only,) = warnings_of(DOUBTFUL[warning])
    assert warning in only
    (tmp_path / "log").write_text(DOUBTFUL[warning])
    notes.clear()
    pastream.watch(tmp_path / "log", state=tmp_path / "state").run()
    assert only in notes.text


def test_ordinary_logs_get_no_warning(warnings_of):
    for text in (
        csv_text(EDGES),
        csv_text(EDGES, None),
        csv_text(STARS, None),
        table("from,to,type", "{s},{t},Directed"),
    ):
        assert warnings_of(text) == []
    assert warnings_of(DOUBTFUL["--where 3=add"], where="3=add") == []


@pytest.mark.parametrize(
    "name",
    [
        "CollegeMsg.txt.gz",
        "hepph-citations.csv.gz",
        "soc-sign-bitcoinotc.csv",
        "sx-mathoverflow-a2q.txt.gz",
        "vis-citations.csv.gz",
    ],
)
def test_real_logs_get_no_warning(warnings_of, shared_data, name):
    assert warnings_of(shared_data / "real" / name) == []


def test_the_remedies_work(read):
    assert read(DOUBTFUL["--time 4"], time=4)[0][2] == "1700000000"
    assert read(DOUBTFUL["'set' looks like a time"], time="set")[0][2] == "2023-11-14T22:13:20Z"
    assert read("x,from,to\n10:00:01.5,a,b\n09:00,c,d\n", time="x") == [
        ("c", "d", "32400"),
        ("a", "b", "36001.5"),
    ]


def test_a_late_placeholder_is_warned_of_when_it_is_the_finding(notes, monkeypatch):
    monkeypatch.setattr("pastream._input.inference.plausibility._CHECK_AT", (100,))
    edges = np.char.add("v", bursty_edges(1000, 1).astype(str))
    edges[2000:2300:3, 1] = "NA"
    assert "'NA' looks like a placeholder" in pastream.detect(edges, model="adaptive").warnings[-1]
    notes.clear()
    assert "NA" in [alert.vertex for alert in pastream.watch(edges)]
    assert "'NA' looks like a placeholder" in notes.text


def test_an_unused_count_gets_a_note(read, notes):
    read(table("from,to,count", "{s},{t},{stars}"))
    assert "'count' is not used" in notes.text


def test_one_pair_is_no_small_log():
    with pytest.raises(pastream.InputError, match="the same two vertices"):
        pastream.detect([("a", "b")] * 1200)
