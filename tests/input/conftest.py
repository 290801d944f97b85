import io
import logging

import pytest

import pastream


def _rows_of(batches):
    return [
        (str(batch.sources[row]), str(batch.targets[row]))
        + (() if batch.times is None else (batch.scale.text(batch.times[row]),))
        for batch in batches
        for row in range(len(batch))
    ]


@pytest.fixture(scope="session")
def rows_of():
    """The edges of some batches as tuples of text: source, target and, if there is one, time."""
    return _rows_of


@pytest.fixture(scope="session")
def load():
    """`pastream.read_edges`, where text and bytes stand for the content of a file."""

    def load(data, **options):
        data = data.encode() if isinstance(data, str) else data
        return pastream.read_edges(io.BytesIO(data) if isinstance(data, bytes) else data, **options)

    return load


@pytest.fixture(scope="session")
def read(load):
    """As `load`, with the edges as tuples of text."""
    return lambda data, **options: _rows_of([load(data, **options)])


@pytest.fixture
def notes(caplog, monkeypatch):
    """The log records, even if a command that ran in this process has taken them for the terminal."""
    monkeypatch.setattr(logging.getLogger("pastream"), "propagate", True)
    caplog.set_level(logging.INFO, "pastream")
    return caplog


@pytest.fixture
def warnings_of(load, notes):
    """The warnings that reading a log gives."""

    def warnings_of(data, **options):
        notes.clear()
        load(data, **options)
        return [record.getMessage() for record in notes.records if record.levelno == logging.WARNING]

    return warnings_of


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut text every 64 bytes, so that short logs have many blocks."""
    monkeypatch.setattr("pastream._input.formats.lines.READ_SIZE", 64)
