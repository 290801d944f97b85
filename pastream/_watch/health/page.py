"""`--serve`: the live page, and the HTTP server for it."""

import ipaddress
import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any
from urllib.parse import urlsplit

from pastream._base.errors import SettingsError
from pastream._online.alerts import Alert, Closeups, nearness
from pastream._watch.graphs.keyed import CLOSEUPS, RINGS_DRAWN
from pastream._watch.health.troubles import troubles_of
from pastream._watch.progress import Progress

# For the chart of the rate of rows.
_SAMPLE_SECONDS = 1.0
_SAMPLES = 600
# Drawing takes the interpreter from the reading. So one drawing serves all readers for at least a second,
# and for ten times as long as it took.
_FRESH_SECONDS = 1.0
_REST_PER_DRAWING = 10
_PATIENCE_SECONDS = 10  # for a slow client
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
}


class LivePage:
    """What the page shows. The watcher leaves plain values here, and the server's threads draw them.

    So the watcher never waits for a reader.
    """

    def __init__(self, progress: Progress, sources: list[str]) -> None:
        self._progress = progress
        self._sources = sources
        self._alerts: Iterable[Alert] = ()
        self._closeups: dict[str | None, Closeups] = {}  # by task, on a cluster
        self._rows: deque[tuple[float, int]] = deque(maxlen=_SAMPLES)  # when, and how many by then
        self._drawing = threading.Lock()
        self._html = b""
        self._stale_at = 0.0

    def set_closeups(self, task: str | None, closeups: Closeups | None) -> None:
        """Take a task's latest close-ups. None keeps its earlier ones."""
        if closeups is not None:
            self._closeups = self._closeups | {task: closeups}

    def update(self, alerts: Iterable[Alert]) -> None:
        """Take the latest alerts, and note the count of rows. Call it at every step."""
        self._alerts = alerts
        now = time.time()
        if not self._rows or now - self._rows[-1][0] >= _SAMPLE_SECONDS:
            self._rows.append((now, self._progress.rows))

    def html(self) -> bytes:
        """The page, drawn anew if the last drawing is stale."""
        from pastream._report.live import render_live

        with self._drawing:
            started = time.monotonic()
            if started >= self._stale_at:
                sources = self._closeups.values()
                vertices = [each for own in sources for each in own.vertices]
                vertices.sort(key=lambda each: -nearness(each.standing))
                rings = {group: ring for own in sources for group, ring in own.rings.items()}
                closeups = Closeups(vertices=vertices[:CLOSEUPS], rings=rings)
                progress = self._progress
                rows = list(self._rows.copy())
                health = asdict(progress) | {"counts": str(progress), "troubles": troubles_of(progress)}
                html = render_live(self._sources, health, rows, list(self._alerts), closeups, RINGS_DRAWN)
                # The first drawing also loads fonts, which says nothing of the next.
                rest = _REST_PER_DRAWING * (time.monotonic() - started) if self._html else 0
                self._html = html.encode(errors="replace")
                self._stale_at = started + max(_FRESH_SECONDS, rest)
            return self._html


def host_and_port(address: str, flag: str) -> tuple[str, int]:
    """Parse `HOST:PORT`, or a bare `PORT`, which is on loopback. An error names `flag`."""
    host, _, port = address.rpartition(":")
    if not (port.isdecimal() and int(port) < 1 << 16):
        raise SettingsError(f"{flag} takes PORT or HOST:PORT, not {address!r}")
    return host or "127.0.0.1", int(port)


def _is_loopback(host: str | None) -> bool:
    with suppress(ValueError):
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    return False


class _Server(ThreadingHTTPServer):
    """Serves one `LivePage`, over IPv4 or IPv6."""

    def __init__(self, host: str, port: int, page: LivePage) -> None:
        self.page = page
        self.host = host.lower()
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's would also look the host's name up, which can hang.

    def handle_error(self, request: Any, client_address: Any) -> None:
        logging.getLogger("pastream").debug("the page could not be served", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    """Answers GET and HEAD for the page, and nothing else."""

    server: _Server
    server_version = "pastream"
    sys_version = ""
    timeout = _PATIENCE_SECONDS

    def do_GET(self) -> None:
        if not self._is_meant_for_us():
            self.send_error(HTTPStatus.FORBIDDEN, "This page is served to this machine alone")
        elif self.path.partition("?")[0] != "/":
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            html = self.server.page.html()
            self.send_response(HTTPStatus.OK)
            headers = {
                "Content-Type": "text/html; charset=utf-8",
                "Content-Length": str(len(html)),
                **_HEADERS,
            }
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(html)

    do_HEAD = do_GET

    def log_message(self, *_: Any) -> None:
        pass

    def _is_meant_for_us(self) -> bool:
        """Whether the request names this host, where the server is on loopback.

        A foreign site can point its own name at loopback, and a browser would then let it read the page.
        """
        if not _is_loopback(str(self.server.server_address[0])):
            return True
        with suppress(ValueError):
            (header,) = self.headers.get_all("Host", [])
            host = urlsplit(f"//{header}").hostname
            return "@" not in header and (_is_loopback(host) or host == self.server.host)
        return False


@contextmanager
def serve_page(address: str, page: LivePage) -> Iterator[None]:
    """Listen on `PORT`, which is on loopback, or on `HOST:PORT`."""
    host, port = host_and_port(address, "--serve")
    try:
        server = _Server(host.strip("[]"), port, page)
    except OSError as error:
        raise SettingsError(f"cannot serve the page on {host}:{port}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, args=[0.05], name="page", daemon=True).start()
    try:
        logging.getLogger("pastream").info("the page is at http://%s:%d/", host, server.server_address[1])
        yield
    finally:
        server.shutdown()
        server.server_close()
