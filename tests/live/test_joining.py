"""A source's short chunks are joined while it has a backlog."""

import time

import pytest

import pastream
from pastream import Chunk
from pastream._watch.reading.joining import joined_backlog


def waiting(*numbers):
    return [Chunk([b"%d" % number], number, backlog=True) for number in numbers]


def test_a_backlog_is_joined_up_to_the_chunk_that_ends_it():
    chunks = [*waiting(1, 2), Chunk([b"3"], 3), *waiting(4, 5)]
    assert list(joined_backlog(iter(chunks))) == [
        Chunk([b"1", b"2", b"3"], 3),
        Chunk([b"4", b"5"], 5, backlog=True),
    ]


@pytest.mark.parametrize(
    "apart",
    [
        Chunk([b"2"], 2, backlog=True, gap="some were deleted"),
        Chunk([b"2"], 2, backlog=True, new_file=True),
        Chunk([b"2"], None, backlog=True),
        Chunk(b"2\n", 2, backlog=True),
    ],
)
def test_a_chunk_that_marks_a_place_or_holds_lines_stays_apart(apart):
    chunks = [*waiting(1), apart, *waiting(3)]
    assert list(joined_backlog(iter(chunks))) == chunks


def test_an_endless_backlog_comes_in_parts():
    def endless():
        while True:
            yield Chunk([b"a,b"] * 1000, 0, backlog=True)

    assert len(next(joined_backlog(endless())).messages) <= 5000


def test_a_slow_backlog_is_not_held_until_it_is_long():
    def slow():
        for chunk in waiting(1, 2, 3):
            yield chunk
            time.sleep(0.15)

    assert next(joined_backlog(slow())).position < 3


def test_what_is_held_comes_before_the_sources_error():
    def failing():
        yield from waiting(1, 2)
        raise ConnectionError

    chunks = joined_backlog(failing())
    assert next(chunks).messages == [b"1", b"2"]
    with pytest.raises(ConnectionError):
        next(chunks)


def test_a_source_that_reuses_its_list_and_loses_its_connection_gives_the_files_alerts(log, alerts):
    lines = log.read_bytes().splitlines()

    class Reusing(pastream.Source):
        def read(self, request):
            messages = []
            for start in range(request.position or 0, len(lines), 70):
                if request.position is None and start > 1000:
                    raise ConnectionError("lost")
                messages[:] = lines[start : start + 70]
                yield Chunk(messages, start + 70, backlog=True)

    assert [alert.model_dump(mode="json") for alert in pastream.watch(Reusing())] == alerts
