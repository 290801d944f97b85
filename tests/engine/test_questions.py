"""What about this vertex, this period, all but these, and every target?"""

import csv
import json
import logging
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

import pastream
from pastream._report.terminal import render
from replay.studies.streams import Anomaly, stream
from tests.shops import CUSTOMER, as_csv, inserted, shop

EARLY, LATE, QUIET = str(CUSTOMER), str(CUSTOMER + 1), str(CUSTOMER + 2)
PAPERS = np.column_stack(stream(3000, 3, 0.1, [Anomaly(50, 1.0, 50), Anomaly(2000, 0.2, 2000)], [1]))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Ten days of 3,000 rows each, with a campaign on 4 March and one on 9 March."""
    log = inserted(shop(), np.arange(9500, 11_500, 50), 10_000 + np.arange(40), CUSTOMER)
    log = inserted(log, np.arange(24_500, 26_500, 50), 20_000 + np.arange(40), CUSTOMER + 1)
    return as_csv(tmp_path_factory.mktemp("shop") / "log.csv", log)


def flagged(result):
    return {each.vertex for each in result.ranking if each.flagged}


@pytest.mark.parametrize(
    ("period", "wanted"),
    [
        ({}, {EARLY, LATE}),
        ({"since": "2024-03-07"}, {LATE}),
        ({"since": date(2024, 3, 10)}, set()),
        ({"until": "2024-03-04"}, {EARLY}),
        ({"until": datetime(2024, 3, 4)}, set()),
        ({"since": "2024-03-05", "until": "7 March 2024"}, set()),
        ({"since": "2024-03", "until": 2024}, {EARLY, LATE}),
        ({"since": 1709856000}, {LATE}),
    ],
)
def test_a_period_has_its_own_findings(path, period, wanted):
    assert flagged(pastream.detect(path, **period)) == wanted


@pytest.mark.parametrize("since", [0, 10, 11])
def test_a_period_asks_for_a_learned_baseline_wherever_it_starts(since):
    edges = pastream.simulate(2000, 3, 0.1, seed=1)[3:]
    log = pastream.EdgeBatch(*edges.T, 10 + np.arange(len(edges)))
    assert pastream.detect(log, since=since).model == "adaptive"


def test_a_period_keeps_the_baseline_and_accounts_for_every_row(path):
    whole, part = pastream.detect(path), pastream.detect(path, since="2024-03-09", until="2024-03-09", top=50)
    assert part.ranking[0].senders == next(each for each in whole.ranking if each.vertex == LATE).senders
    assert min(each.until_time for each in part.ranking) >= "2024-03-09"
    assert min(each.since_time for each in part.ranking) >= "2024-03-08T23:5"
    assert part.rows.filtered == path.read_text().count("2024-03-10T") == part.rows.read - part.rows.used


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"since": "soon"}, "--since 'soon' is not a date"),
        ({"until": "2024-13-01"}, "--until '2024-13-01' is not a date"),
        ({"since": "2025"}, "no edge is in the period.*the last is at 2024-03-10"),
        ({"until": "2023"}, "every row is later"),
        ({"since": "2024", "time": "none"}, "--since needs a log with times"),
        ({"since": "2024", "model": "pa"}, "takes no --since"),
        ({"vertex": "nobody"}, "no vertex 'nobody'"),
        ({"ignore": "absent.txt"}, "cannot read the ids in absent.txt"),
        ({"scores": "no/such/folder.csv"}, "cannot write the scores"),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(path, options, complaint):
    with pytest.raises(pastream.PastreamError, match=complaint):
        pastream.detect(path, **options)


def test_scores_do_not_overwrite_the_log(path):
    with pytest.raises(pastream.SettingsError, match="would overwrite the log"):
        pastream.detect(path, scores=path)


@pytest.mark.parametrize("model", ["pa", "adaptive"])
def test_an_asked_vertex_is_as_it_would_be_in_a_long_ranking(model):
    ranking = pastream.detect(PAPERS, model=model, top=40, replicates=99).ranking
    result = pastream.detect(
        PAPERS, model=model, top=1, replicates=99, vertex=[ranking[39].vertex, 2000, "3000"]
    )
    far, anomaly, unchosen = result.asked
    assert (far.evidence, far.summary) == (pytest.approx(ranking[39].evidence), ranking[39].summary)
    assert (anomaly.vertex, anomaly.flagged, len(result.ranking)) == ("2000", True, 1)
    assert (unchosen.received, unchosen.summary) == (0, "Vertex 3000 is not flagged: no edge chose it.")
    assert f"Asked for: {far.summary}" in render(result)


@pytest.mark.parametrize("model", ["pa", "adaptive"])
def test_an_ignored_vertex_is_never_reported_and_hides_no_other(model):
    result = pastream.detect(PAPERS, model=model, replicates=99, alpha=0.01, ignore=[50], top=3000)
    assert (result.vertex, flagged(result), result.edges) == ("2000", {"2000"}, len(PAPERS))
    assert "50" not in {each.vertex for each in result.ranking}
    assert [alert.vertex for alert in pastream.watch(PAPERS, model=model, ignore=["50"])] == ["2000"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_of_ids_is_read_as_people_save_it(path, tmp_path, caplog, encoding):
    (tmp_path / "good.txt").write_bytes(f'"{EARLY}"\r\n\r\n {LATE} \rcafé'.encode(encoding))
    with caplog.at_level(logging.INFO, "pastream"):
        assert not pastream.detect(path, ignore=tmp_path / "good.txt").anomaly
    assert "1 of the ids to ignore are not in the log, such as 'café'" in caplog.messages


def test_the_list_may_change_between_runs_and_status_respects_it(path, tmp_path):
    lines, copy = path.read_text().splitlines(keepends=True), tmp_path / "log.csv"
    copy.write_text("".join(lines[:20_000]))
    assert list(pastream.watch(copy, state=tmp_path / "state", ignore=[EARLY])) == []
    status = pastream.status(tmp_path / "state", top=500)
    assert (status.alerts, EARLY in {each.vertex for each in status.ranking}) == (0, False)
    copy.write_text("".join(lines))
    assert [alert.vertex for alert in pastream.watch(copy, state=tmp_path / "state")] == [LATE]


@pytest.mark.parametrize("model", ["pa", "adaptive"])
@pytest.mark.parametrize("name", ["scores.csv", "scores.parquet"])
def test_scores_have_a_row_for_every_target(tmp_path, model, name):
    result = pastream.detect(PAPERS, model=model, replicates=99, top=1, scores=tmp_path / name)
    table = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(tmp_path / name).astype(
        {"vertex": str}
    )
    degrees = np.bincount(PAPERS[PAPERS[:, 0] != PAPERS[:, 1], 1])
    assert dict(zip(table.vertex, table.edges, strict=True)) == {
        str(v): degrees[v] for v in np.flatnonzero(degrees)
    }
    assert (table.flagged.sum(), table.evidence.is_monotonic_decreasing) == (result.flagged_count, True)
    frame = pastream.detect(PAPERS, model=model, replicates=99, top=30).to_frame()
    # Under pa the ranking also fits δ for each vertex, which gains a little.
    assert table.set_index("vertex").evidence[frame.vertex].tolist() == pytest.approx(
        frame.evidence.tolist(), rel=0.05
    )


def test_ids_in_a_csv_stay_text_in_a_spreadsheet(tmp_path):
    changed = [
        "=1+1",
        "@SUM(A1)",
        "+1",
        "-x",
        "007",
        "1e5",
        "3.10",
        "1/2",
        "12:30",
        "SEPT2",
        "1-Mar",
        "TRUE",
        "'q",
        "123456789012345678",
    ]
    kept = ["12345", "ann", "março", "10.1109/tvcg.1", 'a,"b"', "e", "mark"]
    names = dict(enumerate(changed + kept, 1))
    edges = [[names.get(end, f"v{end}") for end in edge] for edge in PAPERS.tolist()]
    pastream.detect(
        pastream.EdgeBatch(*map(list, zip(*edges, strict=True))), replicates=0, scores=tmp_path / "s.csv"
    )
    assert (tmp_path / "s.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "s.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = {row["vertex"] for row in csv.DictReader(file)}
    assert {cell for cell in cells if not cell.startswith("v")} == {*(f"'{name}" for name in changed), *kept}


def test_a_frame_has_the_keys_of_the_json(path):
    result = pastream.detect(path, vertex=QUIET)
    record = json.loads(result.model_dump_json())
    assert list(result.to_frame().columns) == list(record["ranking"][0]) == list(record["asked"][0])
    assert result.to_frame().vertex.tolist() == [each.vertex for each in result.ranking]
    assert render(pastream.Result(**record)) == render(result)


def test_a_long_id_pushes_only_its_own_row():
    edges = np.where(PAPERS == 50, "x" * 500, PAPERS.astype(str))
    lines = render(pastream.detect(edges.tolist(), replicates=0)).splitlines()
    assert max(len(line) for line in lines if line.startswith(" ") and "xxx" not in line) < 100
    assert any(line.startswith(f"   1  {'x' * 500}  ") for line in lines)
