from pathlib import Path

import replay
from pastream._parallel.replicates import Workers
from replay.processes import replicate_map
from replay.studies.streams import stream


def test_a_study_can_call_its_own_kernels_in_other_processes(monkeypatch):
    monkeypatch.syspath_prepend(Path(replay.__file__).parents[1])  # as `python -m replay.studies` does

    def last_target(run):
        return stream(50, 2, 0.1, [], [run])[1][-1]

    with replicate_map(Workers(2)) as map_runs:
        assert map_runs(last_target, 3, lambda *_: None) == [last_target(run) for run in range(3)]
