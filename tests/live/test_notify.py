"""Messages to people, with each service's address pointed at a server of our own."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import pytest
from apprise.plugins import discord, pagerduty, slack
from hypothesis import given
from hypothesis import strategies as st

import pastream
from pastream._watch.sinks.notify import inert
from tests.live.processes import json_lines

NASTY = "<!channel> @everyone <@U1> *a* _b_ `c` [d](http://evil.com) :e:"
EDGES = [
    [NASTY if end == 500 else f"user_{end}" for end in edge]
    for edge in pastream.simulate(600, 3, 0.1, 2, 500, seed=1).tolist()
]


@pytest.fixture
def server(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = server.statuses.pop(0) if server.statuses else 200
            server.bodies += [body] * (status == 200)
            self.send_response(status)
            self.send_header("Location", "/")
            self.send_header("Content-Length", "2")
            self.end_headers()
            self.wfile.write(b"ok")

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.statuses, address = [], [], f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr(slack.NotifySlack, "webhook_url", address)
        monkeypatch.setattr(discord.NotifyDiscord, "notify_url", address)
        monkeypatch.setattr(
            pagerduty, "PAGERDUTY_API_LOOKUP", dict.fromkeys(pagerduty.PAGERDUTY_API_LOOKUP, address)
        )
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("url", "key"),
    [
        ("slack://TEXAMPLE1/BEXAMPLE1/notarealtokennotarealtok", "attachments"),
        (f"discord://{'1' * 24}/{'t' * 64}", "content"),
        ("pagerduty://integration@key", "payload"),
    ],
)
def test_each_service_gets_its_own_payload_in_which_an_id_is_inert(server, url, key):
    (alert,) = pastream.watch(EDGES, notify=url)
    (body,) = server.bodies
    text = json.dumps(body[key], ensure_ascii=False)
    assert alert.summary.removeprefix(f"Vertex {NASTY} ") in text
    assert f"({alert.kind})" in json.dumps(body)
    assert alert.senders[0].vertex in text
    assert inert(NASTY) in text
    assert not re.search(r"@everyone|!channel|@U1|\*a\*|_b_|`c`|evil\.com|:e:", json.dumps(body))


def test_a_failure_is_retried_and_the_url_is_kept_secret(server, run, tmp_path):
    (tmp_path / "log.jsonl").write_text(
        "".join(json.dumps({"source": a, "target": b}) + "\n" for a, b in EDGES)
    )
    server.statuses = [500]
    url = f"json://ann:s3cret@127.0.0.1:{server.server_port}/s3cret"
    done = run(
        "watch", "log.jsonl", "--state", "state", env={"PASTREAM_NOTIFY": url, "NO_PROXY": "127.0.0.1"}
    )
    assert (len(server.bodies), "did not take the message" in done.stderr) == (1, True)
    refused = run("watch", "log.jsonl", "--notify", "slak://s3cret/s3cret", status=2)
    assert "takes a URL that Apprise knows" in refused.stderr
    saved = b"".join(file.read_bytes() for file in (tmp_path / "state").iterdir())
    assert b"s3cret" not in saved + (done.stderr + refused.stderr).encode()


def test_a_refusal_is_set_aside_and_a_wrong_password_or_a_redirect_is_not(server, tmp_path, monkeypatch):
    monkeypatch.setattr("pastream._watch.backoff._FIRST_SECONDS", 0.001)
    url = f"json://127.0.0.1:{server.server_port}/s3cret"
    server.statuses = [401, 404, 302]
    pastream.watch(EDGES, notify=url).run()
    assert len(server.bodies) == 1
    server.statuses = [400]
    with pytest.raises(pastream.PastreamError, match="sink 'notify' refused 1 of the alerts"):
        pastream.watch(EDGES, notify=url, state=tmp_path).run()
    (record,) = json_lines(tmp_path / "set-aside.jsonl")
    assert (record["alert"]["vertex"], record["reason"][-10:], len(server.bodies)) == (NASTY, "status 400", 1)


@given(st.text(st.characters(codec="utf-8"), max_size=9))
def test_an_id_can_be_recovered_and_holds_no_mark(text):
    assert unquote(inert(text)) == text
    assert all(letter.isalnum() or letter in "%_-." for letter in inert(text))
