import re
import urllib.request
from contextlib import closing

import pytest

from replay.bench.servers import KafkaStandIn
from replay.bench.webhook import Webhook
from tests.cluster import Cluster
from tests.live.processes import Command, Forked
from tests.live.streams import bursty_edges, csv_text, expected_alerts


@pytest.fixture
def start(tmp_path):
    """Start the command in `tmp_path`."""
    commands = []

    def begin(*arguments, **options):
        commands.append(Command(tmp_path, len(commands), arguments, **options))
        return commands[-1]

    yield begin
    for command in commands:
        command.kill()


@pytest.fixture
def run(start):
    return lambda *arguments, status=0, **options: start(*arguments, **options).finish(status)


@pytest.fixture
def follow(start):
    """Start `watch --follow`. It has `metrics()`, `troubles()`, and `reach(n)` to wait for n edges."""

    def begin(*arguments, **options):
        command = start("watch", *arguments, "--follow", "--metrics", 0, **options)
        url = command.wait_until(lambda: re.search(r"http://127.0.0.1:\d+/metrics", command.stderr))[0]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def metrics():
            with opener.open(url) as answer:
                found = re.findall(r"^pastream_(\w+) (\S+)$", answer.read().decode(), re.MULTILINE)
            return {name: float(value) for name, value in found}

        def troubles():
            with opener.open(url) as answer:
                return set(re.findall(r'^pastream_trouble{subject="(\w+)"} 1', answer.read().decode(), re.M))

        command.metrics, command.troubles = metrics, troubles
        command.reach = lambda count: command.wait_until(lambda: metrics()["edges_total"] >= count)
        return command

    return begin


@pytest.fixture(scope="session")
def edges():
    return bursty_edges()


@pytest.fixture(scope="session")
def alerts(edges):
    return expected_alerts(edges)


@pytest.fixture
def log(tmp_path, edges):
    path = tmp_path / "edges.csv"
    path.write_text(csv_text(edges))
    return path


@pytest.fixture
def hook():
    with closing(Webhook()) as server:
        yield server


@pytest.fixture
def kafka():
    with closing(KafkaStandIn()) as broker:
        yield broker


@pytest.fixture
def dask_cluster(tmp_path_factory):
    with closing(Cluster(tmp_path_factory.mktemp("dask"), Forked)) as cluster:
        cluster.scale(2)
        yield cluster
