"""The live page, and what `status` says of a running watcher."""

import http.client
import re
import socket

import pytest

import pastream
from tests.browser import check_in_browser, chromium
from tests.live.processes import PATIENCE
from tests.live.streams import append
from tests.shops import CUSTOMER, as_csv, farm, ring, shop, spray

CUSTOMERS = [CUSTOMER, CUSTOMER + 1, CUSTOMER + 2]
NASTY = "<script>alert(1)</script>" + "w" * 300
EAGER = {"pastream._watch.health.page._REST_PER_DRAWING": 1}


def ask(port, path="/", method="GET", host=None):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, path, headers={"Host": host} if host else {})
    answer = connection.getresponse()
    return answer.status, answer.read().decode()


def port_of(command):
    return int(
        command.wait_until(lambda: re.search(r"page is at http://127.0.0.1:(\d+)/", command.stderr))[1]
    )


@pytest.fixture
def serving(follow, tmp_path):
    log = as_csv(tmp_path / "log.csv", farm(shop(), CUSTOMERS))
    log.write_text(log.read_text().replace(f",{CUSTOMER},", f",{NASTY},"))
    command = follow(log, "--serve", 0, "--state", "state", "--checkpoint-every", 0, constants=EAGER)
    command.port = port_of(command)
    command.showing = lambda *texts: command.wait_until(
        lambda: (page := ask(command.port)[1]) and all(text in page for text in texts) and page
    )
    return command


def test_the_page_shows_health_incidents_and_the_nearest_and_follows_the_stream(serving, tmp_path):
    page = serving.showing("Healthy, and up to date", "3 linked alerts", "Its recent edges", "30,120 rows")
    assert re.search(r"They share \d+ senders", page)
    assert page.count(">coordinated</span>") == 3
    assert page.count("against a threshold of") == 6
    assert 'http-equiv="refresh"' in page
    assert "<script" not in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    with (tmp_path / "log.csv").open("a") as file:
        file.write("ann,bob,2024-03-12\n")
    serving.showing("30,121 rows", "Rate of reading")


def test_the_page_is_read_only_and_for_this_machine(serving):
    for host in (None, f"localhost:{serving.port}", "[::1]"):
        assert ask(serving.port, "/?again", host=host)[0] == 200
    for host in (
        "evil.example",
        f"localhost.evil.example:{serving.port}",
        "evil.example@localhost",
        "[",
        "127.0.0.1.example",
    ):
        status, body = ask(serving.port, host=host)
        assert (status, "Vertex" in body) == (403, False)
    assert [ask(serving.port, "/state")[0], ask(serving.port, method="POST")[0]] == [404, 501]


def test_a_stalled_reader_holds_up_neither_the_stream_nor_the_end(serving, tmp_path):
    with socket.create_connection(("127.0.0.1", serving.port)) as stalled:
        stalled.sendall(b"GET / HT")
        with (tmp_path / "log.csv").open("a") as file:
            file.write("ann,bob,2024-03-12\n")
        serving.reach(30_121)
        serving.stop()


def test_status_knows_a_live_watcher_and_its_alerts(serving, run, tmp_path):
    serving.wait_until(
        lambda: len(serving.alerts) == 3 and pastream.status(tmp_path / "state").edges == 30_120
    )
    status = pastream.status(tmp_path / "state")
    assert (status.running, [each.model_dump() for each in status.recent_alerts]) == (True, serving.alerts)
    assert [each.evidence > each.threshold for each in status.ranking] == [True] * 3 + [False] * 7
    serving.kill()
    text = run("status", "state").stdout
    assert "watcher   not running" in text
    assert serving.alerts[-1]["summary"] in text
    assert text.count("[coordinated]") == 3
    assert re.search(r"^vertex +evidence +threshold +share$", text, re.MULTILINE)


def test_a_port_that_is_taken_is_named(run, log):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert (
            "cannot serve the page on"
            in run("watch", log, "--serve", taken.getsockname()[1], status=2).stderr
        )


def test_in_a_browser_health_and_the_newest_alert_are_on_the_first_screen(serving, follow, tmp_path):
    log = as_csv(tmp_path / "roles.csv", spray(ring(shop())))
    with_roles = follow(log, "--accounts", "--serve", 0, "--idle-after", 0.5, constants=EAGER)
    without_alerts = follow("absent.csv", "--serve", 0, constants=EAGER)
    serving.showing("3 linked alerts", "Its recent edges", "Rate of reading")
    ports = [serving.port, port_of(with_roles), port_of(without_alerts)]
    with_roles.wait_until(lambda: re.search("has sent no row.*Who chose what", ask(ports[1])[1], re.DOTALL))
    urls = [f"http://127.0.0.1:{port}/" for port in ports]
    check_in_browser(*urls, first_screen=["header", ".alert :is(li, p)"])


def test_in_a_browser_the_page_still_reloads_after_a_link_is_followed(follow, tmp_path):
    log = as_csv(tmp_path / "log.csv", ring(shop()))
    watcher = follow(log, "--accounts", "--serve", 0, constants=EAGER)
    with chromium() as browser:
        tab = browser.new_page()
        tab.goto(f"http://127.0.0.1:{port_of(watcher)}/")
        tab.get_by_text("See its accounts").click(timeout=1000 * PATIENCE)
        append(log, "ann,bob,2024-03-12\n")
        tab.get_by_text("30,151 rows").wait_for(timeout=1000 * PATIENCE)
