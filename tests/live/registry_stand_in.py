"""A schema registry on loopback: the few requests of its REST interface that a reader makes."""

import base64
import io
import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro


class RegistryStandIn(ThreadingHTTPServer):
    """Set `status` to have it fail, and `user_info` to have it ask for a password."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.status, self.user_info, self.answers, self.requests = 200, None, {}, 0
        self._count, self._named = 0, {}
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()

    def register(self, schema, kind="AVRO", references=(), by_guid=False):
        """Return the function that frames a value. An Avro record's subject is its name."""
        self._count += 1
        guid = uuid.UUID(int=self._count)
        answer = {
            "schema": schema if kind == "PROTOBUF" else json.dumps(schema),
            "references": [{"name": name, "subject": name, "version": 1} for name in references],
        } | ({} if kind == "AVRO" else {"schemaType": kind})
        self.answers[f"/schemas/ids/{self._count}"] = self.answers[f"/schemas/guids/{guid}"] = answer
        frame = b"\1" + guid.bytes if by_guid else b"\0" + self._count.to_bytes(4)
        if kind != "AVRO":
            return lambda payload: frame + payload
        if "name" in schema:
            version = {"subject": schema["name"], "version": 1, "id": self._count}
            self.answers[f"/subjects/{schema['name']}/versions/1"] = answer | version
        parsed = fastavro.parse_schema(schema, self._named if references else {}, expand=bool(references))
        if not references:
            fastavro.parse_schema(schema, known := {})
            self._named |= known

        def framed(value):
            fastavro.schemaless_writer(payload := io.BytesIO(), parsed, value)
            return frame + payload.getvalue()

        return framed


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry = self.server
        registry.requests += 1
        given = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
        status, answer = registry.status, registry.answers.get(self.path.partition("?")[0])
        if status != 200:
            answer = {"error_code": 50001, "message": "Error in the backend data store"}
        elif given != (registry.user_info or ""):
            status, answer = 401, {"error_code": 401, "message": "Unauthorized"}
        elif answer is None:
            status, answer = 404, {"error_code": 40403, "message": "Schema not found"}
        body = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
