"""Lines that arrive a few at a time."""

import json

import pytest

import pastream
from pastream import InputError, SettingsError, StateError
from pastream._input.options import ReadOptions
from pastream._input.readers.text import TextReader

EDGES = [("a", "b", "1700000000"), ("b", "7", "1700000001.5"), ("7", "a", "1700000002")]
STREAMS = {
    "header": ["# note", "to,time,from", *(f"{target},{time},{source}" for source, target, time in EDGES)],
    "unknown header": ["foo;bar;baz", *map(";".join, EDGES)],
    "title": ["Log", "", "src dst ts", *map(" ".join, EDGES)],
    "bare": list(map("\t".join, EDGES)),
    "json": [json.dumps({"dst": target, "src": source, "ts": float(time)}) for source, target, time in EDGES],
}


@pytest.mark.parametrize("size", [1, 2, 9])
@pytest.mark.parametrize("stream", STREAMS)
def test_any_grouping_and_a_restore_after_each_group_give_the_same_edges(rows_of, stream, size):
    lines = [line.encode() for line in STREAMS[stream]]
    decoder, results = TextReader(ReadOptions()), []
    for start in range(0, len(lines), size):
        results.append(decoder.decode(lines[start : start + size]))
        decoder = TextReader(ReadOptions()).restore(json.loads(json.dumps(decoder.dump())))
    assert rows_of(result.batch for result in results) == EDGES
    assert not any(result.bad for result in results)
    assert decoder.lines == len(lines)


@pytest.mark.parametrize(
    "line", [b"alice,bob", b"1 2", b'{\n"source": 1,\n"target": 2\n}', b"\xef\xbb\xbf1,2\r\n"]
)
def test_one_line_is_enough(line):
    assert len(TextReader(ReadOptions()).decode([line]).batch) == 1


@pytest.mark.parametrize("noise", [b"\xff\xfe\x00\x01", b"{oops", b'{"hello": 1}', b"7", b"not json at all"])
def test_noise_is_reported_even_when_it_comes_first(rows_of, noise):
    decoder = TextReader(ReadOptions())
    good = b'{"source": "a", "target": "b"}'
    results = [decoder.decode([line]) for line in (noise, good, noise, good)]
    assert rows_of(result.batch for result in results) == [("a", "b")] * 2
    assert [row.line for result in results for row in result.bad] == [1, 3]


def test_json_overrules_noise_that_looked_like_a_row(rows_of):
    decoder = TextReader(ReadOptions())
    decoder.decode([b"oops, sorry"])
    assert rows_of([decoder.decode([b'{"source": "a", "target": "b"}']).batch]) == [("a", "b")]


def test_text_from_a_rotated_file(rows_of):
    decoder = TextReader(ReadOptions())
    decoder.decode(b"to,from\r\n1,2\r\n")
    decoder.restart()
    decoded = decoder.decode(b"to,from\r\n3,4\r\n5\r\n")
    assert rows_of([decoded.batch]) == [("4", "3")]
    assert [(row.line, row.text) for row in decoded.bad] == [(3, "5")]


def test_a_stream_that_fits_no_layout_warns_and_then_stops(notes):
    decoder = TextReader(ReadOptions())
    assert len(decoder.decode([b"a,b,01/02/2024"]).batch) == 0
    assert "--time-format" in notes.text
    with pytest.raises(InputError, match="--time-format"):
        decoder.finish()
    with pytest.raises(InputError, match="one column"):
        TextReader(ReadOptions()).decode([b"7"] * 100)


def test_what_a_live_stream_cannot_do():
    with pytest.raises(SettingsError, match="--births"):
        pastream.watch("redis://127.0.0.1:1/edges", births="births.csv").run()
    with pytest.raises(InputError, match="UTF-16"):
        TextReader(ReadOptions()).decode("a,b\n".encode("utf-16"))
    with pytest.raises(StateError):
        TextReader(ReadOptions()).restore({"lines": "many"})


@pytest.mark.parametrize(
    ("stream", "syntax_keys"),
    [("header", "delimiter width header marked_ids open_ended kind"), ("json", "paths types kind")],
)
def test_what_a_watch_saves_of_its_reader_has_the_released_keys(stream, syntax_keys):
    reader = TextReader(ReadOptions(where="1!=z"))
    reader.decode([line.encode() for line in STREAMS[stream]])
    saved = reader.dump()
    assert set(saved) == {"lines", "held", "syntax", "layout", "latest"}
    assert set(saved["syntax"]) == set(syntax_keys.split())
    assert set(saved["layout"]) == {
        *("ids", "time", "scale", "spelling", "numbered", "pointed", "source_prefix", "bipartite"),
        *("where", "count", "kinds", "constants", "guessed", "features"),
    }
    assert set(saved["layout"]["where"][0]) == {"column", "equal", "values"}
