import io
import logging

import pytest

from pastream._input.log import LogStream
from pastream._input.options import ReadOptions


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
    """Read a log. Text and bytes stand for the content of a file."""

    def load(data, **options):
        data = data.encode() if isinstance(data, str) else data
        log = LogStream(io.BytesIO(data) if isinstance(data, bytes) else data, ReadOptions(**options))
        log.batches = list(log)
        return log

    return load


@pytest.fixture(scope="session")
def read(load):
    return lambda data, **options: _rows_of(load(data, **options).batches)


@pytest.fixture
def notes(caplog, monkeypatch):
    """The log records, even if a command that ran in this process has taken them for the terminal."""
    monkeypatch.setattr(logging.getLogger("pastream"), "propagate", True)
    caplog.set_level(logging.INFO, "pastream")
    return caplog


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut text every 64 bytes, so that short logs have many blocks."""
    monkeypatch.setattr("pastream._input.formats.lines.READ_SIZE", 64)
