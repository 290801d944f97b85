"""One small log, as six well-known sources would export it among their other rows."""

import gzip
import json
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

import pastream

PLANTED = 150
EDGES = pastream.simulate(vertices=400, m=3, delta=0.1, beta=1.0, tau=PLANTED, seed=1)[3:].tolist()
ROWS = [(source, target, 1_700_000_000 + 600 * row) for row, (source, target) in enumerate(EDGES)]


def _lines(records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def _write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)


def _github(source, target, time):
    created = {"created_at": f"{datetime.fromtimestamp(time, UTC):%FT%TZ}"}
    yield {
        "id": f"{time}1",
        "type": "PushEvent",
        "actor": {"id": 1, "login": "bot"},
        "repo": {"id": 1, "name": "ci/x"},
        "payload": {"commits": [{"author": {"name": "x"}}], "ref": "main"},
    } | created
    yield {
        "id": f"{time}2",
        "type": "WatchEvent",
        "actor": {"id": source, "login": f"u{source}", "url": f"/u{source}"},
        "repo": {"id": target, "name": f"o/r{target}", "url": f"/r{target}"},
        "payload": {"action": "started"},
    } | created


def _bluesky(source, target, time):
    def commit(operation, collection, **record):
        change = {"operation": operation, "collection": f"app.bsky.{collection}"}
        return {"did": f"did:{source}", "time_us": time * 10**6, "commit": change | record}

    yield {"did": "did:0", "time_us": time * 10**6, "kind": "identity"}
    yield commit("create", "feed.like", record={"subject": {"uri": "at://x"}})
    yield commit("delete", "graph.follow")
    yield commit("create", "graph.follow", record={"subject": f"did:{target}"})


def _debezium(source, target, time):
    row, origin = {"user_id": source, "item_id": target}, {"ts_ms": time * 1000, "table": "ratings"}
    schema = {"type": "struct", "fields": [{"field": name, "fields": [{"field": "x" * 99}]} for name in row]}
    yield {
        "schema": schema,
        "payload": {"before": None, "after": row, "source": origin, "op": "rc"[source > 9]},
    }
    yield {"schema": schema, "payload": {"before": row, "after": None, "source": origin, "op": "d"}}


def write_exports():
    for hour in range(12):
        rows = ROWS[100 * hour : 100 * (hour + 1)]
        _write(f"gharchive/2024-01-31-{hour}.json.gz", _lines(each for row in rows for each in _github(*row)))
    _write("jetstream.jsonl", _lines(each for row in ROWS for each in _bluesky(*row)))
    _write("debezium.jsonl", _lines(each for row in ROWS for each in _debezium(*row)))
    _write(
        "ratings.dat",
        "".join(f"{source}::{target}::{time % 7}::{time}\n" for source, target, time in ROWS).encode(),
    )
    frame = pd.DataFrame(ROWS, columns=["source", "target", "time"])
    works = [
        {
            "id": f"W{work}",
            "publication_date": f"{pd.Timestamp('2001') + pd.Timedelta(days=work):%F}",
            "referenced_works": [f"W{each}" for each in cited],
            "updated_date": "2024-01-01",
        }
        for work, cited in frame.groupby("source")["target"]
    ]
    for part in (0, 1):
        _write(f"openalex/works/updated_date=2024-01-0{part + 1}/part_000.gz", _lines(works[part::2]))
        _write(f"spark-export/country=NL/part-{part}.snappy.parquet", frame[part::2].to_parquet(index=False))
    _write("openalex/works/manifest", b'{"entries": []}')
    _write("spark-export/country=DE/part-0.snappy.parquet", frame.assign(target=7).to_parquet(index=False))
    _write("spark-export/_SUCCESS", b"")
