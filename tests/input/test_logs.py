"""Whole logs: their order, births, streaming, and the real ones."""

import os
import threading

import pytest

from pastream import InputError, read_edges
from pastream._input.log import LogStream
from pastream._input.options import ReadOptions

ORDERED = [(str(row), f"v{row}" if row > 150 else str(row), str(row // 3)) for row in range(200)]
SHUFFLED = ORDERED[120:] + ORDERED[:120]


def stream_log(data, options=None, on_bad_row=None):
    return LogStream(data, options or ReadOptions(), True, on_bad_row)


def text_of(rows):
    return "source,target,time\n" + "".join(",".join(row) + "\n" for row in rows)


@pytest.fixture
def file_of(tmp_path):
    def write(text, name="log.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def pipe():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as reader, os.fdopen(writing, "wb", 0) as writer:
        yield reader, writer


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("rows", [ORDERED, SHUFFLED], ids=["in order", "out of order"])
def test_a_finished_log_comes_out_in_stable_time_order(rows_of, file_of, notes, rows):
    path = file_of(text_of(rows))
    stream = stream_log(path)
    assert rows_of(stream) == rows_of([read_edges(path)]) == ORDERED
    assert stream.rows == 200
    assert ("sorted by time" in notes.text) == (rows is SHUFFLED)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("falls", [False, True])
def test_a_long_file_is_held_whole_only_if_it_goes_back_in_time(file_of, rows_of, monkeypatch, falls):
    monkeypatch.setattr("pastream._input.log._MOST_PREVIEWED", 5)
    path = file_of(text_of([*ORDERED[1:], ORDERED[0]] if falls else ORDERED))
    stream = stream_log(path)
    first = next(iter(stream))
    assert stream.rows == len(ORDERED) if falls else stream.rows < 20
    assert rows_of([first, *stream]) == rows_of([read_edges(path)])


def test_a_streamed_pipe_keeps_its_order_and_gives_rows_as_they_come(rows_of, pipe):
    reader, writer = pipe
    batches = iter(stream_log(reader))
    writer.write(text_of([("a", "b", "2")]).encode())
    assert rows_of([next(batches)]) == [("a", "b", "2")]
    writer.write(b"c,d,1\n")
    assert rows_of([next(batches)]) == [("c", "d", "1")]


@pytest.mark.usefixtures("small_blocks")
def test_a_named_pipe_is_sorted_and_read_ahead_for_its_dates(rows_of, tmp_path):
    os.mkfifo(path := tmp_path / "fifo")
    text = text_of([("a", "b", "02/03/2024")] * 50 + [("c", "d", "13/01/2024")])
    writer = threading.Thread(target=path.write_text, args=(text,))
    writer.start()
    assert rows_of([read_edges(path)]) == [("c", "d", "2024-01-13")] + [("a", "b", "2024-03-02")] * 50
    writer.join()


def test_a_failing_callback_is_not_blamed_on_the_log(file_of):
    def refuse(*_):
        raise OSError("the disk is full")

    with pytest.raises(OSError, match="disk is full"):
        list(stream_log(file_of("1,2\n3\n"), ReadOptions(), refuse))


def test_bad_rows_go_to_the_callback_once(rows_of, file_of):
    bad = []
    stream = stream_log(file_of("from,to,t\na,b,1\nc\nd,e,x\nf,g,2\n"), ReadOptions(), bad.append)
    assert rows_of(stream) == [("a", "b", "1"), ("f", "g", "2")]
    assert [(row.line, row.text) for row in bad] == [(3, "c"), (4, "d,e,x")]
    assert (stream.rows, stream.skipped) == (4, 2)


@pytest.mark.parametrize(
    "births",
    [
        "# papers\n0001\t2001\n2\t2000\n2\t2005\n",
        "year,title,paper_id\n2001,One,0001\n2000,Two,2\n,Three,3\n",
        ",name,born\n0,0001,2001\n1,2,2000\n",
    ],
)
def test_edges_take_the_birth_of_their_source(rows_of, file_of, births):
    options = ReadOptions(births=file_of(births, "births"))
    log = read_edges(path := file_of("1 2\n3 1\n2 9\n1 9\n"), births=options.births)
    assert rows_of([log]) == [("2", "9", "2000"), ("1", "2", "2001"), ("1", "9", "2001")]
    assert (len(log), log.undated) == (3, 1)
    assert rows_of(stream_log(path, options)) == rows_of([log])


def test_a_vertex_that_is_listed_twice_takes_its_earliest_time(read, file_of):
    assert read("1,2\n", births=file_of("1,2005\n2,2003\n1,2001\n")) == [("1", "2", "2001")]


def test_births_keep_apart_ids_that_the_edges_keep_apart(read, file_of):
    assert read("007,a\n7,b\n", births=file_of("007,2001\n")) == [("007", "a", "2001")]


@pytest.mark.parametrize(
    ("births", "message"),
    [("x,2001\n", "no source has a time.*'1'.*'x'"), ("1\n2\n", "the vertex and its time"), ("", "is empty")],
)
def test_births_that_do_not_fit_are_explained(read, file_of, births, message):
    with pytest.raises(InputError, match=message):
        read("1,2\n", births=file_of(births))


@pytest.mark.parametrize(
    ("name", "rows", "first_time"),
    [
        ("vis-citations.csv.gz", 18_640, "1990"),
        ("hepph-citations.csv.gz", 347_414, "1992-03-15"),
        ("soc-sign-bitcoinotc.csv", 35_592, "1289241911.72836"),
        ("sx-mathoverflow-a2q.txt.gz", 107_581, "1254192988"),
    ],
)
def test_real_logs(shared_data, name, rows, first_time):
    log = read_edges(shared_data / "real" / name)
    assert (len(log), log.undated, log.skipped) == (rows, 0, 0)
    assert log.scale.text(log.times[0]) == first_time


def test_the_two_college_message_formats_agree(read, shared_data):
    snap, konect = (
        read(shared_data / "real" / name) for name in ("CollegeMsg.txt.gz", "out.opsahl-ucsocial")
    )
    assert len(snap) == 59_835
    assert [row[:2] for row in snap] == [row[:2] for row in konect]


def test_citations_with_births(load, shared_data):
    log = load(shared_data / "real/cit-HepPh.txt.gz", births=shared_data / "real/cit-HepPh-dates.txt.gz")
    assert (log.undated, len(log)) == (74_164, 347_414)


def test_darpa_has_ten_impossible_dates(shared_data):
    stream = stream_log(shared_data / "real/darpa_original.zip", ReadOptions(skip_bad_rows=True))
    assert (sum(map(len, stream)), stream.skipped) == (4_554_334, 10)
