"""Redis servers that are full, busy, guarded or in a cluster."""

import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from replay.bench.servers import free_port
from tests.live.processes import wait_until
from tests.live.test_redis import KEPT, fields


def outlasts(watcher, words):
    watcher.wait_for(words)
    watcher.wait_until(lambda: watcher.metrics()["source_up"] == 0)


def test_a_full_server_is_still_read(follow, redis, edges):
    redis.add("edges", fields(edges[:100]))
    watcher = follow(redis.address("edges"))
    watcher.reach(100)
    with watcher.paused():
        redis.add("edges", fields(edges[100:6000]))
        redis.client.config_set("maxmemory", 1)
    watcher.reach(6000)
    if "valkey_version" not in redis.client.info("server"):  # Valkey refuses no read when it is full
        assert "errorstat_OOM" in redis.client.info("errorstats")
    said = watcher.stop().stderr
    assert "after 6,000 rows" in said
    assert "missing" not in said


def test_a_busy_server_is_waited_for(follow, start_redis, edges):
    redis = start_redis(busy_reply_threshold=10)
    redis.add("edges", fields(edges[:100]))
    # A read that was waiting when the script began gets no answer at all.
    constants = {"pastream._watch.sources.redis.connection._TIMEOUT_SECONDS": 0.5}
    watcher = follow(redis.address("edges"), constants=constants)
    watcher.reach(100)
    with socket.create_connection(("127.0.0.1", redis.port)) as other:
        other.sendall(b'EVAL "while true do end" 0\r\n')
        outlasts(watcher, "BUSY")
        redis.client.script_kill()
        other.recv(1000)
    redis.add("edges", fields(edges[100:200]))
    watcher.reach(200)
    assert "after 200 rows" in watcher.stop().stderr


def test_a_stream_is_followed_through_a_cluster(follow, start_redis, edges):
    buses = free_port(), free_port()
    first, second = (start_redis(cluster_enabled="yes", cluster_port=bus) for bus in buses)

    def cluster(node, *words):
        return node.client.execute_command("CLUSTER", *words)

    names = {node: cluster(node, "MYID") for node in (first, second)}
    slot = cluster(first, "KEYSLOT", "edges")
    watcher = follow(first.address("edges"))
    outlasts(watcher, "slot not served")
    cluster(second, "ADDSLOTSRANGE", 0, 16383)
    cluster(first, "MEET", "127.0.0.1", second.port, buses[1])
    wait_until(lambda: all(b"cluster_state:ok" in cluster(node, "INFO") for node in names))
    second.add("edges", fields(edges[:100]))
    watcher.reach(100)  # by MOVED

    cluster(first, "SETSLOT", slot, "IMPORTING", names[second])
    cluster(second, "SETSLOT", slot, "MIGRATING", names[first])
    second.client.migrate("127.0.0.1", first.port, ["edges"], 0, 5000)
    with first.client.pipeline(transaction=False) as pipeline:
        pipeline.execute_command("ASKING").xadd("edges", fields(edges)[100]).execute()
    watcher.reach(101)  # by ASK

    for node in names:
        cluster(node, "SETSLOT", slot, "NODE", names[first])
    first.add("edges", fields(edges[101:200]))
    watcher.reach(200)
    said = watcher.stop().stderr
    assert "after 200 rows" in said
    assert "missing" not in said


def test_the_documented_rights_are_enough(run, follow, redis, edges):
    page = (Path(__file__).parents[2] / "docs" / "watch.md").read_text()
    rule = next(line for line in page.splitlines() if line.startswith("ACL SETUSER"))
    redis.client.execute_command(*rule.replace("~stars", "~edges").split())
    redis.add("edges", fields(edges[:100]))
    redis.client.move("edges", 1)
    address = redis.address("edges?db=1").replace("//", "//pastream:PASSWORD@")
    follow(address).reach(100)
    for right in ("select", "xinfo"):
        redis.client.execute_command("ACL", "SETUSER", "pastream", "+select", f"-{right}")
        said = run("watch", address, "--follow", status=2).stderr
        assert f"permissions to run the '{right}" in said


def test_a_database_that_cannot_exist_is_not_retried(run, redis):
    assert (
        "DB index is out of range" in run("watch", redis.address("edges?db=99"), "--follow", status=2).stderr
    )


def certificate(folder, name):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    files = f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -out {name}.pem -keyout {name}.key"
    subprocess.run(f"{command} {files}".split(), cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem", folder / f"{name}.key"


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_tls_with_a_password_and_a_certificate(run, start_redis, tmp_path, edges):
    (server, key), (client, _) = certificate(tmp_path, "server"), certificate(tmp_path, "client")
    tls = {"tls_port": (port := free_port()), "tls_cert_file": server, "tls_key_file": key}
    start_redis("hunter2", **tls, tls_ca_cert_file=client).add("edges", fields(edges[:100]))
    (tmp_path / "client").write_text(
        "password=hunter2\nssl_ca_certs=server.pem\nssl_certfile=client.pem\nssl_keyfile=client.key\n"
    )

    def said(*more, scheme="rediss", status=2, **settings):
        env = {f"PASTREAM_REDIS_{name.upper()}": value for name, value in settings.items()}
        address = f"{scheme}://127.0.0.1:{port}/edges"
        text = run("watch", address, "--client-config", "client", *more, env=env, status=status).stderr
        assert "hunter2" not in text
        return text

    assert "read 100 rows" in said(*KEPT, status=0)
    assert "read 100 rows" in said(scheme="redis", ssl="true", status=0)
    assert "Redis refuses access" in said(password="hunter22")
    assert "certificate verify failed" in said(ssl_ca_certs="client.pem")
    assert "ssl_ca_certs file gone.pem: No such file" in said(ssl_ca_certs="gone.pem")
    assert "ssl_ca_certs file client: it holds no PEM certificate" in said(ssl_ca_certs="client")
    assert "not a certificate and its key" in said(ssl_keyfile="server.key")


def test_the_variables_of_kubernetes_are_not_settings(run, redis, edges):
    redis.add("edges", fields(edges[:100]))
    injected = {
        "SERVICE_HOST": "127.0.0.1",
        "PORT": "tcp://127.0.0.1:1",
        "PORT_6379_TCP_PROTO": "tcp",
        "MASTER_SERVICE_PORT": "1",
    }
    env = {f"PASTREAM_REDIS_{name}": value for name, value in injected.items()}
    assert "read 100 rows" in run("watch", redis.address("edges"), env=env).stderr
    mistaken = {"PASTREAM_REDIS_PORT": "1"}
    assert "no option 'port'" in run("watch", redis.address("edges"), env=mistaken, status=2).stderr
