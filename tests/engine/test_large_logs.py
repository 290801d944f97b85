"""A large log is taken in passes and in steps. That bounds its memory, and changes no result."""

import weakref
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

import pastream
from pastream._engine import stored_log
from pastream._graph.edges import joined
from pastream._input import time_order
from pastream._online.baselines import Adaptive
from pastream._online.pipeline import Weighing
from pastream._parallel.phases import listening
from tests.graphs import pieces
from tests.shops import CUSTOMER, ROWS, farm, shop


def reports_of(log, **options):
    """The result, and the progress that each phase reported."""
    phases = {}
    with listening(lambda phase, done: phases.setdefault(phase, []).append(done)):
        return pastream.detect(log, **options), phases


def test_no_signal_is_read_where_the_papers_test_wins():
    edges = pastream.simulate(5000, 3, 0.1, seed=1)[3:]
    result, phases = reports_of(pastream.EdgeBatch(*edges.T, np.arange(len(edges)) // 3), replicates=0)
    assert result.model == "pa"
    assert "Scoring by adaptive" in phases
    assert not [phase for phase in phases if phase.startswith("Weighing")]


def test_a_finished_log_is_forecast_once_and_holds_the_tables_of_one_pass(monkeypatch):
    forecasters, pipelines, held = [], [], set()
    start, record = Adaptive.start, Weighing.record

    def starting(baseline):
        forecaster = start(baseline)
        forecasters.append(weakref.ref(forecaster))
        return forecaster

    def recording(pipeline, *arguments):
        if pipeline not in pipelines:
            pipelines.append(pipeline)
        record(pipeline, *arguments)
        signals = [each.tests[0].running_signals() for each in pipelines]
        with_rows = [any(len(signal.vertices.rows) for signal in own) for own in signals]
        held.add((forecasters[0]() is not None, *with_rows))

    monkeypatch.setattr(Adaptive, "start", starting)
    monkeypatch.setattr(Weighing, "record", recording)
    assert pastream.detect(pastream.EdgeBatch(*shop())).model == "adaptive"
    assert len(forecasters) == 1
    assert held == {(False, True), (False, False, True)}


def test_an_engine_goes_on_with_every_pass_from_its_last_test(monkeypatch):
    log, engine, counts, with_chances = shop(), pastream.Engine(), Counter(), Weighing.with_chances
    log[2] = np.arange(ROWS)

    def counting(pipeline, edges, chances):
        counts[pipeline] += len(edges)
        return with_chances(pipeline, edges, chances)

    engine.update_many(*log[:, :-100])
    engine.test()
    monkeypatch.setattr(Weighing, "with_chances", counting)
    engine.update_many(*log[:, -100:])
    assert engine.test().model == "adaptive"
    # Two baselines, the targets and the accounts. Each takes the edge that was held again.
    assert list(counts.values()) == [101] * 4


def test_a_log_that_is_summed_in_steps_has_the_same_result(monkeypatch):
    edges = pastream.simulate(3000, 3, 0.1, 0.2, 1500, seed=1)
    whole = pastream.detect(edges, replicates=5)
    monkeypatch.setattr(stored_log, "_SUMMED_AT_ONCE", 1000)
    result, phases = reports_of(edges, replicates=5)
    assert result == whole
    assert phases["Summing"][:9] == pytest.approx(np.arange(9) / 9)


def test_the_work_on_each_finding_reports_its_progress():
    _, phases = reports_of(pastream.EdgeBatch(*farm(shop(), CUSTOMER + np.arange(3))), top=20)
    for phase in ("Ranking the vertices", "Naming the senders", "Describing the findings"):
        assert phases[phase] == pytest.approx(np.arange(20) / 20)
    for role in ("targets", "accounts"):
        assert 0 < phases[f"Weighing the evidence on {role}"][-1] < 1


def test_a_report_shows_its_progress_through_the_log_and_its_charts(tmp_path):
    _, phases = reports_of(pastream.EdgeBatch(*shop()), top=2, report=tmp_path / "report.html")
    scored = phases["Scoring again for the charts"]
    assert scored == sorted(scored)
    assert scored[0] < 0.5 < scored[-1] == 1
    assert phases["Drawing the vertices"] == [0, 0.5]


@pytest.mark.parametrize(("suffix", "read"), [("csv", Path.read_bytes), ("parquet", parquet.read_table)])
def test_scores_that_are_fitted_and_written_in_steps_are_the_same(tmp_path, monkeypatch, suffix, read):
    edges = pastream.simulate(3000, 3, 0.1, 0.2, 1500, seed=1)
    whole, in_steps = tmp_path / f"whole.{suffix}", tmp_path / f"steps.{suffix}"
    pastream.detect(edges, replicates=0, scores=whole)
    monkeypatch.setattr("pastream._paper.likelihood._FITTED_AT_ONCE", 100)
    monkeypatch.setattr("pastream._report.scores._ROWS_AT_ONCE", 100)
    _, phases = reports_of(edges, replicates=0, scores=in_steps)
    assert read(in_steps) == read(whole)
    for phase in ("Fitting every vertex", "Writing the scores"):
        assert phases[phase][0] == 0 < 0.9 < phases[phase][-1] < 1


@given(
    st.lists(st.integers(0, 30), min_size=1, max_size=200),
    st.lists(st.integers(0, 200), max_size=8),
    st.sets(st.integers(1, 200), max_size=3),
)
def test_sorting_a_period_at_a_time_is_a_stable_sort_between_cuts(times, borders, cuts):
    times, rows = np.array(times), np.arange(len(times))
    cuts = [*sorted(cut for cut in cuts if cut < len(times)), len(times)]
    batches = [
        pastream.EdgeBatch(rows[part], rows[part], times[part]) for part in pieces(len(times), borders)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time_order, "BATCH_ROWS", 10)
        patch.setattr(time_order, "_SAMPLED", 3)
        taken = [
            batch for part in time_order.stretches(batches, cuts) for batch in time_order.sorted_by_time(part)
        ]
    expected = [row for span in pairwise([0, *cuts]) for row in sorted(range(*span), key=times.__getitem__)]
    assert joined(taken).sources.tolist() == expected
    assert max(map(len, taken)) <= 10
