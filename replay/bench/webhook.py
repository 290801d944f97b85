"""A webhook on loopback that answers as it is told to, for the benchmarks and the tests."""

import json
import threading
import time
from collections.abc import Callable
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any


class Webhook(ThreadingHTTPServer):
    """Answers with the `statuses` in turn (0 hangs up), and then with `usual`; 204 accepts.

    `refused` gives some alerts' ids a status of their own. Any answer but 204 has `said` and `body`.
    """

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hook/s3cret"
        self.statuses: list[int] = []
        self.refused: dict[str, int] = {}
        self.usual, self.said, self.body = 204, {"Location": self.url}, b""
        self.pause: Callable[[], object] = lambda: None
        self.accepted: list[dict[str, Any]] = []
        self.headers: list[Message] = []
        self.times: list[float] = []
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, *_: object) -> None:
        pass  # The sender was killed.


class _Handler(BaseHTTPRequestHandler):
    server: Webhook

    def do_POST(self) -> None:
        server = self.server
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        server.headers.append(self.headers)
        server.times.append(time.monotonic())
        server.pause()
        status = server.statuses.pop(0) if server.statuses else server.refused.get(alert["id"], server.usual)
        if status == 204:
            server.accepted.append(alert)
        if status:
            self.send_response(status)
            for name, value in server.said.items() if status != 204 else ():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(server.body * (status != 204))

    def log_message(self, *_: Any) -> None:
        pass
