"""Whether a farm's customers come out as one group, and unrelated campaigns as different ones."""

from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from pastream._parallel.replicates import Workers
from replay.processes import replicate_map
from replay.studies.campaigns import Campaign, planted
from replay.studies.real import FILES, found_in, load
from replay.tables import Row, judged, show

_SEED = 2026
# A campaign, and how many of it run at once.
_CASES = [
    (Campaign("farm", "steady"), 1), (Campaign("farm", "burst"), 1), (Campaign("farm", "steady"), 2),
    (Campaign("fresh", "burst"), 5), (Campaign("strangers", "steady"), 5), (Campaign("insiders", "tenth"), 5),
]  # fmt: skip


def outcomes(folder: Path, campaign: Campaign, copies: int, number: int) -> list[list[float]]:
    """For `detect` and `watch`: whether each farm was one group, and whether no two campaigns shared one.

    Either is NaN where too few customers were found to tell.
    """
    run, file = divmod(number, len(FILES))
    plant = planted(load(folder / list(FILES.values())[file]), campaign, run, _SEED, copies=copies)
    (found,) = found_in(plant.log.edges)
    # An alert that was not yet linked gives its id to the group of those that follow.
    alerted = {
        alert.vertex: alert.group or alert.id
        for alert in reversed(found.alerts)
        if alert.edge > plant.rows[0]
    }
    results = []
    for groups in (
        {vertex: each.group or f"{vertex} alone" for vertex, each in found.flagged.items()},
        alerted,
    ):
        own = [
            [groups[vertex] for vertex in map(str, row) if vertex in groups]
            for row in plant.customers.reshape(copies, -1)
        ]
        farms = [len(set(each)) == 1 for each in own if len(each) > 1]
        owners = Counter(group for each in own for group in set(each))
        apart = max(owners.values()) == 1 if sum(map(bool, own)) > 1 else np.nan
        results.append([all(farms) if farms else np.nan, apart])
    return results


def groups(folder: Path, scale: float) -> None:
    runs = max(1, round(8 * scale))

    def cell(column: np.ndarray) -> str:
        told = column[~np.isnan(column)]
        return judged(f"{told.sum():.0f} of {len(told)}", told.mean() >= 0.9) if len(told) else ""

    with replicate_map(Workers()) as map_runs:

        def row(campaign: Campaign, copies: int) -> Row:
            results = map_runs(
                partial(outcomes, folder, campaign, copies), runs * len(FILES), lambda *_: None
            )
            return str(campaign), copies, *map(cell, np.array(results).reshape(-1, 4).T)

        header = "campaign", "at once", "detect: one group", "kept apart", "watch: one group", "kept apart"
        show(f"Groups, in {runs} runs on each log (target: 90%)", header, (row(*case) for case in _CASES))
