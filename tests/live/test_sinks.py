import time
from email.message import Message

import pytest

import pastream
from pastream._watch.sinks import http_responses
from tests.live.processes import json_lines
from tests.live.streams import append, csv_text
from tests.live.test_page import ask, port_of

DIRECT = {"no_proxy": "127.0.0.1"}
EAGER = {"pastream._watch.backoff._FIRST_SECONDS": 0.001, "pastream._watch.backoff._LONGEST_SECONDS": 0.02}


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
        *arguments, env=environment, constants={"pastream._watch.delivery.fan_out._HURRIED_SECONDS": 0.1}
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
    constants = {"pastream._watch.delivery.fan_out._PATIENCE_SECONDS": 0.1}
    done = run("watch", log, "--webhook", hook.url, env=DIRECT, constants=constants, status=2)
    assert "6 of the alerts did not reach sink 'webhook'; --state would keep them" in done.stderr
    assert done.alerts == alerts


def test_a_refused_alert_is_set_aside_once_with_the_reason_and_the_rest_go_on(
    run, hook, log, tmp_path, alerts
):
    hook.refused = {alerts[1]["id"]: 422, alerts[4]["id"]: 400}
    hook.body = b'{"error": "no such\nteam", "path": "\\/hook\\/s3cret", "token": "t0ken"}\x1b[2J'
    arguments = ("watch", log, "--state", "state", "--webhook", hook.url)
    environment = {**DIRECT, "PASTREAM_WEBHOOK_AUTHORIZATION": "Bearer t0ken"}
    done = run(*arguments, env=environment, status=2)
    assert hook.accepted == [alert for alert in alerts if alert["id"] not in hook.refused]
    assert done.alerts == alerts
    assert 'status 422: {"error": "no such team"' in done.stderr
    assert "6 alerts; 2 alerts set aside" in done.stderr
    assert "error: sink 'webhook' refused 2 of the alerts" in done.stderr
    aside = json_lines(tmp_path / "state/set-aside.jsonl")
    assert [record["alert"] for record in aside] == [alerts[1], alerts[4]]
    assert "status 400" in aside[1]["reason"]
    assert not any(mark in done.stderr + str(aside) for mark in ("s3cret", "t0ken", "\x1b["))

    assert "2 alerts set aside" in run(*arguments, env=environment).stderr
    assert len(hook.headers) == 6
    (tmp_path / "state/delivered-webhook-1").write_bytes(b"")  # so that all come again, as after a crash
    assert "2 alerts set aside" in run(*arguments, env=environment, status=2).stderr
    assert json_lines(tmp_path / "state/set-aside.jsonl") == aside
    assert "refused   2 of the alerts" in run("status", "state").stdout


def test_a_wrong_password_or_address_drops_nothing(run, hook, log, alerts):
    hook.statuses += [401, 403, 404, 405, 407, 408, 410, 415, 429, 301, 307, 500]
    hook.said = {"Location": "https://ann:pa55@sso.example/login/Zx81kQ?next=/hook/s3cret"}
    done = run("watch", log, "--webhook", hook.url, env=DIRECT, constants=EAGER)
    assert hook.accepted == alerts
    assert "status 301, a redirect to https://sso.example/login/***, which is not followed" in done.stderr
    assert not any(secret in done.stderr for secret in ("s3cret", "pa55", "Zx81kQ"))


def test_retry_after_is_honoured(run, hook, log, alerts):
    hook.statuses, hook.said = [429], {"Retry-After": "1"}
    run("watch", log, "--webhook", hook.url, env=DIRECT, constants=EAGER)
    assert hook.accepted == alerts
    assert hook.times[1] - hook.times[0] >= 1


def headers_of(**values):
    headers = Message()
    for name, value in values.items():
        headers[name.replace("_", "-")] = value
    return headers


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("120", 120), ("Sun, 06 Nov 1994 08:50:07 GMT", 30), ("Sun, 06 Nov 1994 08:00:00 GMT", 0),
        ("Sun, 06 Nov 2099 08:00:00 GMT", 3600), ("9" * 400, 3600), ("-5", 0), ("nan", 0), ("soon", 0),
        ("Sun, 06 Nov 99999999999999 08:00:00 GMT", 0),
    ],
)  # fmt: skip
def test_retry_after_is_seconds_or_a_date_on_the_servers_clock(value, seconds):
    said = headers_of(Retry_After=value, Date="Sun, 06 Nov 1994 08:49:37 GMT")
    assert http_responses.seconds_to_wait(said) == seconds


def test_an_answer_that_asks_for_a_password_or_for_patience_is_no_refusal():
    assert http_responses.is_refusal(413, headers_of())
    assert not http_responses.is_refusal(413, headers_of(Retry_After="5"))
    assert not http_responses.is_refusal(400, headers_of(WWW_Authenticate='Bearer error="invalid_request"'))


@pytest.mark.parametrize(
    ("location", "shown"),
    [
        ("https://host/hook/abc?key=k", "the same path at https://host"),
        ("/v2/hook/abc/", "http://host/v2/***/***/"),
        ("//other/sign-in#abc", "http://other/sign-in"),
        ("http://[", "something that is not a URL"),
    ],
)
def test_a_redirect_is_shown_without_the_webhooks_own_path(location, shown):
    assert http_responses.shown_redirect(location, "http://host/hook/abc?key=k") == shown


def test_a_failing_sink_shows_everywhere_until_it_works_again(
    follow, run, hook, log, tmp_path, edges, alerts
):
    hook.usual, hook.refused = 401, {alerts[0]["id"]: 400}
    watcher = follow(
        log, "--state", "state", "--webhook", hook.url, "--serve", 0, env=DIRECT, constants=EAGER
    )
    watcher.reach(len(edges))
    sentence = f"is being retried: 127.0.0.1:{hook.server_port} answered with status 401"
    watcher.wait_until(lambda: watcher.troubles() == {"sink"})
    watcher.wait_until(lambda: watcher.metrics()["checkpoint_timestamp_seconds"])
    assert (watcher.metrics()["healthy"], watcher.metrics()["set_aside_alerts_total"]) == (0, 1)
    page = ask(port_of(watcher))[1]
    assert all(
        text in page for text in ("Alerts are not being delivered", sentence, "<b>1</b> of the alerts")
    )
    assert f"trouble   sink 'webhook' {sentence}" in run("status", "state").stdout
    hook.usual = 204
    watcher.wait_until(lambda: hook.accepted == alerts[1:] and watcher.metrics()["healthy"])
    watcher.wait_until(lambda: not pastream.status(tmp_path / "state").troubles)
    watcher.stop(status=2)


def test_a_sink_that_refuses_everything_or_hangs_is_a_trouble(follow, hook, tmp_path, edges):
    hook.usual = 400
    (tmp_path / "a.csv").write_text(csv_text(edges[:9000]))
    constants = {"pastream._watch.delivery.sink_thread._STUCK_SECONDS": 0.5}
    watcher = follow("a.csv", "--webhook", hook.url, env=DIRECT, constants=constants)
    watcher.wait_until(lambda: watcher.troubles() == {"sink"} and len(hook.headers) >= 3)
    hook.usual, hook.pause = 204, lambda: time.sleep(1)
    append(tmp_path / "a.csv", csv_text(edges[9000:], None))
    watcher.wait_for("has taken more than 0.5 s over one alert")
    hook.pause = lambda: None
    watcher.wait_until(lambda: not watcher.troubles())
    assert "now set aside; --state would keep them" in watcher.stop(status=2).stderr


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
