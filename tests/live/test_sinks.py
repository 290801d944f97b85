import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.live.processes import json_lines

DIRECT = {"no_proxy": "127.0.0.1"}


@pytest.fixture
def hook():
    """Answers with the `statuses` in turn (0 hangs up), and then with `usual`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = server.statuses.pop(0) if server.statuses else server.usual
            server.headers.append(self.headers)
            if status == 204:
                server.accepted.append(body)
            if status:
                self.send_response(status)
                self.send_header("Location", server.url)
                self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.statuses, server.usual, server.accepted, server.headers = [], 204, [], []
        server.url = f"http://127.0.0.1:{server.server_port}/hook/s3cret"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_a_webhook_is_retried_until_it_accepts(run, hook, log, alerts):
    hook.statuses += [503, 0, 302]
    done = run(
        "watch", log, "--webhook", hook.url, env={**DIRECT, "PASTREAM_WEBHOOK_AUTHORIZATION": "Bearer t0ken"}
    )
    assert hook.accepted == done.alerts == alerts
    assert [headers["Idempotency-Key"] for headers in hook.headers[:4]] == [alerts[0]["id"]] * 4
    assert hook.headers[0]["Authorization"] == "Bearer t0ken"
    assert "answered with status 503" in done.stderr
    assert "s3cret" not in done.stderr
    assert "t0ken" not in done.stderr


def test_a_dead_webhook_holds_nothing_up_and_gets_its_alerts_later(follow, run, hook, log, tmp_path, alerts):
    hook.statuses, hook.usual = [204, 204], 500
    arguments = (log, "--state", "state", "--alerts", "alerts")
    environment = {**DIRECT, "PASTREAM_WEBHOOK": hook.url}
    watcher = follow(
        *arguments, env=environment, constants={"pastream._watch.delivery._HURRIED_SECONDS": 0.1}
    )
    watcher.wait_until(lambda: json_lines(tmp_path / "alerts") == alerts)
    watcher.wait_for("status 500")
    watcher.wait_until(lambda: watcher.metrics()["undelivered_alerts"] == 4)
    assert "4 of the alerts did not reach sink 'webhook'" in watcher.stop(status=2).stderr
    hook.usual = 204
    run("watch", *arguments, env=environment)
    assert hook.accepted == json_lines(tmp_path / "alerts") == alerts
    assert not any(b"s3cret" in path.read_bytes() for path in (tmp_path / "state").iterdir())


def test_a_finished_run_gives_up_on_a_dead_webhook(run, hook, log, alerts):
    hook.usual = 404
    constants = {"pastream._watch.delivery._PATIENCE_SECONDS": 0.1}
    done = run("watch", log, "--webhook", hook.url, env=DIRECT, constants=constants, status=2)
    assert "6 of the alerts did not reach sink 'webhook'; --state would keep them" in done.stderr
    assert done.alerts == alerts


def test_an_alert_file_keeps_what_it_had_and_gets_no_line_twice(run, log, tmp_path, alerts):
    (tmp_path / "alerts").write_text('{"note": "mine"}')
    for _ in range(2):
        run("watch", log, "--alerts", "alerts")
    assert json_lines(tmp_path / "alerts") == [{"note": "mine"}, *alerts]


PLUGIN = """
from pathlib import Path
import pastream

class Lines(pastream.Source):
    name = "lines"
    fault: str = ""

    def read(self, request):
        lines = Path(request.address.removeprefix("lines://")).read_bytes().splitlines()
        if self.fault:
            yield {"raise": lambda: 1 / 0, "text": lambda: pastream.Chunk(["a,b"], 1)}[self.fault]()
        for start in range(request.position or 0, len(lines), 5000):
            yield pastream.Chunk(lines[start : start + 5000], min(start + 5000, len(lines)))
            if start == 0:
                raise ConnectionError("a hiccup")

class Names(pastream.Sink):
    name = "names"
    path: Path

    def send(self, alert):
        with self.path.open("a") as file:
            print(alert.vertex, file=file)

@pastream.hookimpl
def pastream_sources():
    return [Lines]

@pastream.hookimpl
def pastream_sinks():
    return [Names]
"""


def test_plugins_give_sources_and_sinks(run, log, tmp_path, alerts):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    arguments = ("watch", "lines://edges.csv", "--plugin", "plugin.py", "--state", "state")
    done = run(*arguments, "--sink", "names:path=names")
    assert done.alerts == alerts
    assert "a hiccup; trying again" in done.stderr
    assert (tmp_path / "names").read_text().split() == [alert["vertex"] for alert in alerts]
    assert run(*arguments).alerts == []


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["lines://edges.csv?fault=raise"], "source 'lines' raised ZeroDivisionError"),
        (["lines://edges.csv?fault=text"], "source 'lines' must give its messages as bytes"),
        (["edges.csv", "--sink", "names:path=."], "sink 'names' raised IsADirectoryError"),
    ],
)
def test_a_failing_plugin_is_named(run, log, tmp_path, arguments, complaint):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    assert complaint in run("watch", *arguments, "--plugin", "plugin.py", status=2).stderr
