"""Saved state: JSON and raw arrays in one checksummed file, replaced atomically.

A file holds a preamble (magic, format version, header length, and a CRC-32 of these), a JSON header
(kind, meta, and each array's name, dtype and shape), the arrays' bytes, and a SHA-256 of all before it.
"""

import hashlib
import json
import math
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pastream._base.arrays import Bytes, Records
from pastream._base.errors import StateError
from pastream._base.settings import FilePath
from pastream._state.migrations import FORMAT_VERSION, migrated
from pastream._state.snapshot import Snapshot, layout_explained

_MAGIC = b"PASTREAM"
_PREAMBLE = struct.Struct("<8sIQ")
_CRC_SIZE = 4
_DIGEST_SIZE = 32


class DamagedStateError(StateError):
    """The file's bytes are not those that were written."""


def write_archive(path: FilePath, kind: str, snapshot: Snapshot) -> None:
    """Save a snapshot to `path`, whole or not at all. `kind` says what it is of, such as "monitor"."""
    with replacing(Path(path)) as file:
        write_snapshot(file, kind, snapshot)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a draft, which durably takes the place of `path` if the block ends without an error."""
    draft = path.with_name(f"{path.name}.partial")
    try:
        draft.unlink(missing_ok=True)  # The child of a killed process may still be writing to that one.
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise StateError(f"cannot save {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def read_archive(path: FilePath, kind: str) -> Snapshot:
    """Read what any release's `write_archive` wrote, in today's format."""
    try:
        with Path(path).open("rb") as file:
            return read_snapshot(file, kind, path)
    except OSError as error:
        raise StateError(f"cannot read {path}: {error.strerror or error}") from error


def sync_folder(folder: Path) -> None:
    """Make a rename or a new file in `folder` survive a power cut."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_snapshot(file: BinaryIO, kind: str, snapshot: Snapshot) -> None:
    """Write an archive's bytes to an open file."""
    arrays = snapshot.all_arrays()
    layout = [[name, _describe(array.dtype), array.shape] for name, array in arrays.items()]
    header = json.dumps({"kind": kind, "meta": snapshot.meta, "arrays": layout}).encode()
    preamble = _PREAMBLE.pack(_MAGIC, FORMAT_VERSION, len(header))
    digest = hashlib.sha256()
    contents = (_bytes_of(np.ascontiguousarray(array)).data for array in arrays.values())
    for piece in chain([memoryview(preamble + _crc(preamble) + header)], contents):
        digest.update(piece)
        file.write(piece)
    file.write(digest.digest())


def read_snapshot(file: BinaryIO, kind: str, path: FilePath) -> Snapshot:
    """Read an open archive, which errors call `path`, in today's format. The arrays own their memory."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    preamble = file.read(_PREAMBLE.size)
    crc = file.read(_CRC_SIZE)
    if not preamble.startswith(_MAGIC):
        raise DamagedStateError(f"{path} is damaged, or was not saved by pastream")
    # Checked apart, so that a flipped bit is not taken for a newer version.
    if crc != _crc(preamble):
        raise DamagedStateError(f"{path} is damaged: its checksum does not match")
    _, version, header_size = _PREAMBLE.unpack(preamble)
    if version > FORMAT_VERSION:
        raise StateError(
            f"{path} was saved by a newer pastream, in format {version}; this one reads up to "
            f"format {FORMAT_VERSION}"
        )
    text = file.read(min(header_size, size))
    try:
        header = json.loads(text)
        layout = [(name, _dtype(described), shape) for name, described, shape in header["arrays"]]
        body_size = sum(dtype.itemsize * math.prod(shape) for _, dtype, shape in layout)
        if file.tell() + body_size + _DIGEST_SIZE != size:
            raise DamagedStateError(f"{path} is damaged: its length is wrong")
        snapshot = Snapshot(header["meta"], {name: np.empty(shape, dtype) for name, dtype, shape in layout})
        found = header["kind"]
    except (ValueError, TypeError, KeyError, SyntaxError):
        raise DamagedStateError(f"{path} is damaged: its header cannot be read") from None
    digest = hashlib.sha256(preamble + crc + text)
    for array in snapshot.arrays.values():
        memory = _bytes_of(array).data
        file.readinto(memory)  # type: ignore[attr-defined]
        digest.update(memory)
    if file.read() != digest.digest():
        raise DamagedStateError(f"{path} is damaged: its checksum does not match")
    if found != kind:
        raise StateError(f"{path} holds a saved {found}, not a saved {kind}")
    with layout_explained(path):
        return migrated(snapshot, kind, version)


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_SIZE, "little")


def _bytes_of(array: Records) -> Bytes:
    return array.reshape(-1).view(np.uint8)


def _describe(dtype: np.dtype[Any]) -> Any:
    """A dtype as JSON. numpy's own description drops the alignment, without which numba sees another type."""
    if dtype.hasobject:
        raise StateError("an array of Python objects cannot be saved")
    if dtype.subdtype:
        return [_describe(dtype.subdtype[0]), dtype.subdtype[1]]
    if dtype.fields is None:
        return dtype.str
    return {
        "names": list(dtype.fields),
        "formats": [_describe(entry[0]) for entry in dtype.fields.values()],
        "offsets": [entry[1] for entry in dtype.fields.values()],
        "itemsize": dtype.itemsize,
        "aligned": dtype.isalignedstruct,
    }


def _dtype(described: Any) -> np.dtype[Any]:
    """The inverse of `_describe`."""
    if isinstance(described, list):
        described = (_dtype(described[0]), tuple(described[1]))
    elif isinstance(described, dict):
        described = {**described, "formats": [_dtype(entry) for entry in described["formats"]]}
    dtype: np.dtype[Any] = np.dtype(described)
    if dtype.hasobject:
        raise ValueError("bytes from a file must not become pointers")
    return dtype
