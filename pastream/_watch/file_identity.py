"""Whether a file or a log is the same one that was read before.

It is told by content, so that a file is known again after it has been renamed, copied or compressed. Of the
part that was read, the prefix, only samples are kept: the same file is one that still begins with them.
"""

import hashlib
import json
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

import numpy as np

from pastream._base.columns import spelled
from pastream._graph.edges import EdgeBatch, rows_of
from pastream._input.formats.opening import Origin, Stream
from pastream._state import line_file

_SAMPLE_BYTES = 1024  # from each end: past any header, into rows that another log would not share
_SAMPLE_STEP = 1024  # edges between two that are checksummed: spelling them all would double the reading


class PrefixChecksums(NamedTuple):
    """A `FilePrefix` with a CRC-32 in place of each sample, for when those of many files are saved."""

    length: int = 0
    head: int = 0
    tail: int = 0


@dataclass(frozen=True)
class FilePrefix:
    """The first `length` bytes of a file or a pipe, known by a sample from each end of them."""

    length: int = 0
    head: bytes = b""
    tail: bytes = b""

    @classmethod
    def read(cls, stream: Stream, length: int) -> Self:
        """The prefix of a stream that stands at its start. The stream is left just after it."""
        size = min(length, _SAMPLE_BYTES)
        head = stream.peek(size)
        stream.skip(length - size)
        return cls(length, head, stream.read(size))

    def extended(self, data: bytes) -> "FilePrefix":
        head = self.head + data[: _SAMPLE_BYTES - len(self.head)]
        tail = (self.tail + data[-_SAMPLE_BYTES:])[-_SAMPLE_BYTES:]
        return FilePrefix(self.length + len(data), head, tail)

    def is_start_of(self, file: BinaryIO) -> bool:
        return (
            os.pread(file.fileno(), len(self.head), 0) == self.head
            and os.pread(file.fileno(), len(self.tail), self.length - len(self.tail)) == self.tail
        )

    def checksums(self) -> PrefixChecksums:
        return PrefixChecksums(self.length, zlib.crc32(self.head), zlib.crc32(self.tail))


def longest_known_prefix(path: str, known: list[PrefixChecksums]) -> PrefixChecksums | None:
    """The longest of `known` with which the file begins, once it is decompressed."""
    with Origin(path).open() as stream:
        head = stream.read(_SAMPLE_BYTES)
    # The head rules out most of them without a second reading of the file.
    candidates = {prefix for prefix in known if zlib.crc32(head[: prefix.length]) == prefix.head}
    for prefix in sorted(candidates, reverse=True):
        with Origin(path).open() as stream:
            if FilePrefix.read(stream, prefix.length).checksums() == prefix:
                return prefix
    return None


def tail_digest(path: Path, length: int) -> str:
    """Identifies a prefix by its end alone, for a file that the watch itself appends to."""
    return hashlib.sha256(line_file.last_bytes(path, _SAMPLE_BYTES, length)).hexdigest()[:16]


@dataclass(frozen=True)
class EdgePrefix:
    """The first `length` edges of a log of any format, known by checksums of a sample and of the last.

    The checksums do not depend on how the edges were divided into batches.
    """

    length: int = 0
    sample: int = 0
    last: int = 0

    def extended(self, batch: EdgeBatch) -> "EdgePrefix":
        if not len(batch):
            return self
        sampled = np.arange(-self.length % _SAMPLE_STEP, len(batch), _SAMPLE_STEP)
        edges = rows_of(batch, np.append(sampled, len(batch) - 1))
        columns = [column for column in (edges.sources, edges.targets, edges.times) if column is not None]
        texts = [spelled(column).to_pylist() for column in columns]
        *sample, last = (json.dumps(edge).encode() for edge in zip(*texts, strict=True))
        checksum = zlib.crc32(b"".join(sample), self.sample)
        return EdgePrefix(self.length + len(batch), checksum, zlib.crc32(last))
