"""Read a Redis stream from a saved id. No consumer group is made and nothing is acknowledged."""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from itertools import chain
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.exceptions import OutOfMemoryError

from pastream._base.errors import InputError, SettingsError
from pastream._base.messages import without_credentials
from pastream._watch.sources.contract import Chunk, Request, different_source
from pastream._watch.sources.redis.connection import Command, RedisConnection

_ENTRIES = 5_000  # a read of more would hold up the server's other clients
_WAIT_MS = 100  # a followed source answers about this often
_START = "0-0"
_NEEDS_ESCAPE = re.compile(rb'["\\\x00-\x1f]')

_log = logging.getLogger("pastream")


class RedisReader:
    """Reads one stream, and notices when it has been trimmed or replaced.

    The position is the last id read, and how many entries the stream had been given by then.
    Ids are not consecutive, so only that count can tell whether trimming took unread entries.
    """

    def __init__(self, request: Request, db: int, field: str | None, tls: bool) -> None:
        self._request = request
        self._field = field
        self._shown = without_credentials(request.address)
        try:
            url = urlsplit(request.address)
            host = url.hostname
            port = url.port or 6379
            self._key = unquote(url.path[1:])
        except ValueError:
            host = None
        if not (host and self._key):
            raise SettingsError(f"write redis{'s' * tls}://host:port/stream, not {self._shown}")
        in_url = {"username": url.username, "password": url.password, "ssl": "true" if tls else None}
        settings = {**request.client_settings, **{k: unquote(v) for k, v in in_url.items() if v}}
        self._connection = RedisConnection(host, port, db, settings)
        position = request.position or {"id": _START, "_added": None}
        self._id: str = position["id"]
        self._added: int | None = position["_added"]

    def chunks(self) -> Iterator[Chunk]:
        with closing(self._connection), self._connection.explained(self._shown, self._request.follow):
            yield from self._chunks()

    def _chunks(self) -> Iterator[Chunk]:
        follow = self._request.follow
        end = None  # the stream's last id when it was first seen
        existed = True
        while True:
            entries, info = self._fetch()
            if info is None and not follow:
                raise InputError(f"there is no stream {self._key!r} at {self._shown}")
            if info is None and existed:
                when = "yet" if self._id == _START else "any more"
                _log.info("%s does not exist %s; waiting for it", self._shown, when)
            existed = info is not None
            gap = None
            if info is not None:
                last = info[b"last-generated-id"].decode()
                end = end or last
                if self._was_replaced(info):
                    yield self._start_again(last)
                    continue
                gap = self._advance(entries, info)
            more = len(entries) == _ENTRIES
            messages = self._messages([fields for _, fields in entries])
            yield Chunk(messages, self._position(), more or not follow, gap)
            if not follow and (not more or _id_order(self._id) >= _id_order(end or _START)):
                return
            if not more:
                # Only to wake up: entries are taken with the counts that reveal a gap.
                self._connection.ask(("XREAD", "COUNT", 1, "BLOCK", _WAIT_MS, *self._from_here()))

    def _fetch(self) -> tuple[list[Any], dict[bytes, Any] | None]:
        """The next entries, and the stream's counts at that same moment."""
        read: Command = ("XREAD", "COUNT", _ENTRIES, *self._from_here())
        describe = ("XINFO", "STREAM", self._key)
        try:
            found, info = self._connection.ask(read, describe, atomic=True)
        except OutOfMemoryError:
            # A full server refuses transactions, even of reads. Equal counts on both sides do as well.
            before, found, info = self._connection.ask(describe, read, describe)
            if before != info:
                raise ConnectionError("the server is full, and the stream changed as it was read") from None
        if info is None:
            return [], None
        return (found[0][1] if found else []), _as_dict(info)

    def _from_here(self) -> tuple[str, ...]:
        return "STREAMS", self._key, self._id

    def _was_replaced(self, info: dict[bytes, Any]) -> bool:
        """Whether the stream's ids or counts show that it never had all the entries that were read."""
        if _id_order(info[b"last-generated-id"].decode()) < _id_order(self._id):
            return True
        removed = _removed(info)
        if removed is None or self._added is None:
            return False
        return self._position_is_gone(info) and removed < self._added

    def _position_is_gone(self, info: dict[bytes, Any]) -> bool:
        first = info[b"first-entry"]
        return first is None or _id_order(first[0].decode()) > _id_order(self._id)

    def _start_again(self, last: str) -> Chunk:
        """Move back to where a replaced stream can be read on, and report the gap."""
        if not self._request.follow:
            evidence = f"it never had the entries up to id {self._id} (to go on with it, add --follow)"
            raise different_source(self._shown, evidence)
        gap = f"the stream has lost its entries up to id {self._id}, and any that followed them"
        # Having lost its newest entries, as after a failover, a stream still holds what was read.
        self._id = min(self._id, last, key=_id_order)
        self._added = None
        return Chunk([], self._position(), gap=f"{gap}; reading on after id {self._id}")

    def _position(self) -> dict[str, Any]:
        return {"id": self._id, "_added": self._added}

    def _advance(self, entries: list[Any], info: dict[bytes, Any]) -> str | None:
        """Move the position past `entries`, and describe what was lost on the way."""
        start = self._id
        removed = _removed(info)
        gone = self._position_is_gone(info)
        if entries:
            self._id = entries[-1][0].decode()
        if removed is None:
            # Before version 7 the server keeps no counts.
            unsure = gone and entries and start != _START
            return f"id {start} has been trimmed away, and perhaps entries after it" if unsure else None
        if self._added is None and not gone:
            # The count was lost with the old stream, and is known again at the end.
            self._added = info[b"entries-added"] if len(entries) < _ENTRIES else None
            return None
        if self._added is None:
            self._added = removed
        lost = max(0, removed - self._added) if gone else 0
        self._added += lost + len(entries)
        if len(entries) < _ENTRIES:
            # At the end the counts must agree, unless entries were deleted from the middle.
            lost += max(0, info[b"entries-added"] - self._added)
            self._added = info[b"entries-added"]
        return f"{lost:,} of the entries after id {start} were trimmed away unread" if lost else None

    def _messages(self, entries: list[list[bytes]]) -> list[bytes]:
        """Each entry's message: the value of its chosen or only field, or else all its fields as JSON."""
        if self._field is not None:
            name = self._field.encode()
            return [_as_dict(fields).get(name) or _as_json(fields) for fields in entries]
        records = [fields for fields in entries if len(fields) != 2]
        if _NEEDS_ESCAPE.search(b"".join(chain.from_iterable(records))):
            return [fields[1] if len(fields) == 2 else _as_json(fields) for fields in entries]
        return [fields[1] if len(fields) == 2 else _template(len(fields)) % (*fields,) for fields in entries]


def _removed(info: dict[bytes, Any]) -> int | None:
    """How many entries the stream has lost, or None if the server keeps no count."""
    return info[b"entries-added"] - info[b"length"] if b"entries-added" in info else None


def _id_order(entry_id: str) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split("-")))


def _as_dict(fields: list[Any]) -> dict[bytes, Any]:
    return dict(zip(fields[::2], fields[1::2], strict=True))


def _as_json(fields: list[bytes]) -> bytes:
    # Latin-1 both ways leaves the bytes as they are, for the decoder to judge.
    record = {name.decode("latin-1"): value.decode("latin-1") for name, value in _as_dict(fields).items()}
    return json.dumps(record, ensure_ascii=False).encode("latin-1")


@cache
def _template(count: int) -> bytes:
    """A JSON object for `count` names and values that need no escapes, which is quicker than `json`."""
    return b"{" + b",".join([b'"%b":"%b"'] * (count // 2)) + b"}"
