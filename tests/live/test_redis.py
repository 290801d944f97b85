import pytest

from tests.live.processes import json_lines
from tests.live.streams import json_messages

KEPT = ("--state", "state", "--alerts", "alerts")


def fields(edges):
    return [{"source": source, "target": target} for source, target in edges.tolist()]


@pytest.mark.parametrize("shape", ["fields", "json", "text", "envelope"])
def test_each_shape_of_entry(run, redis, edges, alerts, shape):
    entries = {
        "fields": fields(edges),
        "json": [{"data": message} for message in json_messages(edges)],
        "text": [{"row": f"{source}\t{target}"} for source, target in edges.tolist()],
        "envelope": [{"kind": "star", "body": message} for message in json_messages(edges)],
    }
    redis.add("edges", entries[shape])
    assert (
        run("watch", redis.address("edges?field=body" if shape == "envelope" else "edges")).alerts == alerts
    )


def test_awkward_ids_and_bad_entries(run, redis, tmp_path):
    name = 'a "b" \\ é'
    redis.add(
        "edges", [{"source": f"fan {number}", "target": f"star {number // 9}"} for number in range(900)]
    )
    redis.add("edges", [{"source": "a", "colour": "red"}, {"source": name, "target": "star 0"}])
    redis.add("edges", [{"source": f"bot {number}", "target": name} for number in range(200)])
    done = run("watch", redis.address("edges"), "--model", "pa", "--rejects", "bad")
    assert name in [alert["vertex"] for alert in done.alerts]
    assert [row["line"] for row in json_lines(tmp_path / "bad")] == [901]


def test_a_server_restart_and_a_kill_lose_nothing(follow, run, redis, tmp_path, edges, alerts):
    watcher = follow(redis.address("edges"), *KEPT, "--checkpoint-every", 0)
    watcher.wait_for("does not exist yet")
    redis.add("edges", fields(edges[:4000]))
    watcher.reach(4000)
    redis.stop()
    watcher.wait_for("trying again in")
    redis.start()
    redis.add("edges", fields(edges[4000:8000]))
    watcher.reach(8000)
    watcher.kill()
    redis.add("edges", fields(edges[8000:]))
    assert "gap" not in run("watch", redis.address("edges"), *KEPT).stderr
    assert json_lines(tmp_path / "alerts") == alerts


@pytest.mark.parametrize(("kept", "lost"), [(1500, 0), (1000, 0), (999, 1), (0, 1000)])
def test_trimming_is_reported_only_if_it_took_unread_entries(run, redis, edges, kept, lost):
    redis.add("edges", fields(edges[:1000]))
    run("watch", redis.address("edges"), *KEPT)
    redis.add("edges", fields(edges[1000:2000]))
    redis.client.xtrim("edges", kept, approximate=False)
    said = run("watch", redis.address("edges"), *KEPT).stderr
    assert f"read {2000 - lost:,} rows" in said
    assert f"missing: {lost:,} of the entries after id" in said if lost else "missing" not in said
    assert "missing" not in run("watch", redis.address("edges"), *KEPT).stderr


def test_a_replaced_stream_is_refused_unless_followed(run, follow, redis, edges):
    redis.add("edges", fields(edges[:1000]))
    run("watch", redis.address("edges"), *KEPT)
    redis.client.delete("edges")
    assert "there is no stream" in run("watch", redis.address("edges"), *KEPT, status=2).stderr
    redis.add("edges", fields(edges[1000:3000]))
    assert "different source" in run("watch", redis.address("edges"), *KEPT, status=2).stderr
    watcher = follow(redis.address("edges"), *KEPT)
    watcher.reach(3000)
    assert "edges may be missing" in watcher.stop().stderr


def test_a_key_of_another_type_is_explained(run, redis):
    redis.client.set("edges", "text")
    assert "as a stream" in run("watch", redis.address("edges"), status=2).stderr


def test_without_follow_the_retries_end(run, redis):
    redis.close()
    constants = {"pastream._watch.reading.stream._GIVE_UP_SECONDS": 0.1}
    said = run("watch", redis.address("edges"), status=2, constants=constants).stderr
    assert "trying again in" in said
    assert "error: giving up on redis://" in said


def test_a_password_never_reaches_logs_or_state(run, start_redis, tmp_path, edges):
    redis = start_redis("hunter2")
    redis.add("edges", fields(edges[:100]))
    address = redis.address("edges")
    (tmp_path / "client").write_text("password=hunter2\n")
    accepted = [
        run("watch", address, *KEPT, env={"PASTREAM_REDIS_PASSWORD": "hunter2"}),
        run("watch", address, *KEPT, "--client-config", "client"),
        run("watch", address.replace("//", "//:hunter2@"), *KEPT),
    ]
    refused = run("watch", address.replace("//", "//:hunter2x@"), *KEPT, status=2)
    assert all("read 100 rows" in done.stderr for done in accepted)
    assert "Redis refuses access" in refused.stderr
    saved = b"".join(path.read_bytes() for path in (tmp_path / "state").iterdir())
    assert "hunter2" not in "".join(done.stderr for done in (*accepted, refused)) + saved.decode("latin-1")
