"""Each recipe of the manual reads just the edges of its export, and so do the reported inputs."""

import json
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import pastream
from pastream._cli.app import app
from tests.exports import PLANTED, ROWS, write_exports

MANUAL = (Path(__file__).resolve().parents[2] / "docs" / "input.md").read_text(encoding="utf-8")
RECIPES = dict(re.findall(r"^# ([^:\n]+):.*\npastream \w+ (.*)", MANUAL, re.MULTILINE))


@pytest.mark.parametrize(
    "name", ["GH Archive", "Bluesky's Jetstream", "OpenAlex", "MovieLens", "Debezium", "Spark"]
)
def test_a_recipe_finds_the_planted_vertex(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write_exports()
    flags = shlex.split(RECIPES[name])
    done = CliRunner().invoke(app, ["detect", *flags, "--json", "--replicates", "0"], catch_exceptions=False)
    result = json.loads(done.stdout)
    assert result["edges"] + result["rows"]["self_loops"] == len(ROWS)
    assert re.fullmatch(rf"\D*{PLANTED}", result["vertex"])
    assert not [warning for warning in result["warnings"] if "--" in warning]
    done = CliRunner().invoke(app, ["watch", *flags, "--state", "state"], catch_exceptions=False)
    assert done.exit_code == 0
    assert pastream.status("state").edges == len(ROWS)


FOLLOWS = {
    "source": "did",
    "target": "commit.record.subject",
    "where": ["commit.operation=create", "commit.collection=app.bsky.graph.follow"],
}
CITES = {"source": "id", "target": "referenced_works"}
REPORTED = {
    "gharchive_mixed.jsonl": {"where": "type=WatchEvent"},
    "jetstream_other_kinds.jsonl": FOLLOWS,
    "jetstream_deletes.jsonl": FOLLOWS,
    "movielens_ratings.dat": {"bipartite": True},
    "openalex.jsonl": CITES,
    "list_column.parquet": CITES,
    "debezium_tombstones.jsonl": {"where": "op=c"},
    "posts_and_reposts.csv": {"source": "user_id", "target": "repost_id", "where": "repost_id!="},
    "time_first_with_ties.txt": {"source": 2, "target": 3, "time": 1},
}
PLAIN = """
gharchive_times.jsonl movielens_ratings.csv jodie.csv nested.parquet daily spark_parts pages_joined.json
jq_pretty.json api_results.json hash_first_row.txt cited_by.csv followed_by.csv stargazers_api.jsonl
wikimedia.jsonl repo_first.csv pages_slurped.json pandas_to_json.json dates_kibana.csv psql_table.txt
"""


@pytest.mark.parametrize("name", [*REPORTED, *PLAIN.split()])
def test_the_reported_inputs(shared_data, name):
    result = pastream.detect(shared_data.parent / "faults" / name, replicates=0, **REPORTED.get(name, {}))
    assert (result.edges, result.vertex[-2:]) == (90, "40")
