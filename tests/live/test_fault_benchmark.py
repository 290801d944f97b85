from replay.bench.faults import outcomes


def test_the_benchmark_of_mixed_faults_runs(tmp_path):
    found = next(outcomes(faults=12, seed=1, folder=tmp_path))
    assert (found.holds, found.faults.total()) == (True, 4), found
    assert found.alerts
