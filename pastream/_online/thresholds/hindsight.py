"""The test of a finished log: each target's highest run, against thresholds fitted to all of them."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import no_alloc
from pastream._graph.steps import Step
from pastream._online.scored_edges import ScoredEdges
from pastream._online.signals.contract import Signal
from pastream._online.thresholds.budget import allowance, budget_for
from pastream._online.thresholds.contract import HindsightTest, PastRun, Peak, Peaks
from pastream._online.thresholds.refits import LEAST_EVIDENCE
from pastream._online.thresholds.runs import OPENING, Runs, as_past_runs
from pastream._online.thresholds.signal_test import SignalTest
from pastream._online.thresholds.tails import FEWEST, FLAG_RATE, fit_thresholds
from pastream._state.tables import VertexTable

_KEPT_FLOOR = 4.0  # nats. A target's lower runs are not told apart, which would take memory for most edges.
_ROUNDING = 1 + 1e-9  # a threshold is itself a target's peak, which must not be lifted above it


class LogSignalTest(SignalTest, HindsightTest):
    """Keeps the runs of a whole log. Its peaks may be those of the edges after the position `since` alone.

    Those are still held against the thresholds of the whole. A run that began earlier counts only for what
    it gains.
    """

    def __init__(self, signals: Sequence[Signal], flag_rate: float | None, since: int = 0) -> None:
        super().__init__(signals)
        self._flag_rate, self._since = flag_rate, since
        launches_apart = [bool(signal.launches_apart) for signal in signals]
        self.runs: Runs = self.declare("runs", Runs(launches_apart, 0.0, _KEPT_FLOOR))
        self._judged = self.runs
        if since:
            self._judged = self.declare("period", Runs(launches_apart, 0.0, _KEPT_FLOOR))
            self._lows = self.declare("lows", VertexTable((np.float32, (self.columns,))))

    def evidence_steps(self, edges: ScoredEdges) -> list[Step]:
        judged, readings = edges.judged(self.role)
        steps, columns = super().evidence_steps(edges), (judged, edges.positions)
        if self._since:
            own = np.empty_like(readings)
            steps.append(partial(_discount, self._lows.rows, *columns, readings, own, self._since))
            steps.append(self._judged.step(*columns, own))
        return steps

    def decision_step(self, edges: ScoredEdges) -> Step:
        judged, readings = edges.judged(self.role)
        return self.runs.step(judged, edges.positions, readings)

    def peaks(self, alpha: float, edges: int, vertices: int) -> Peaks:
        """On the scale of the channel in which the highest vertex stands out."""
        chance = -math.log(allowance(*budget_for(alpha, edges, None), edges) / max(len(self._running), 1))
        best = _highest_runs(self.runs)
        bars = self._fit(best["peak"], edges, chance) * _ROUNDING
        if self._since:
            best = _highest_runs(self._judged)
        ratios = best["peak"] / bars
        critical = float(bars[ratios.argmax() % len(bars)] if len(ratios) else chance)
        targets = self._judged.targets.rows[:vertices]
        highest = np.append(0.0, np.maximum.reduce(list(ratios.T)))[targets["suspect"]]
        evidence = np.where(targets["born"] > 0, highest * critical, -np.inf)
        past = self._judged.past.entries
        by_vertex = np.argsort(past["vertex"], kind="stable")
        owners = past["vertex"][by_vertex].astype(np.int64)

        def peak_of(vertex: int) -> Peak:
            row = int(targets["suspect"][vertex]) - 1
            if row < 0:
                return Peak(0, edges, self.names[:1], 0, critical / bars[0], 0.0)
            channel = int(ratios[row].argmax())
            reasons = self._reasons(ratios[row].reshape(-1, 2).max(axis=1), channel // 2)
            since, until = int(best["start"][row, channel]), int(best["end"][row, channel])
            return Peak(since, until, reasons, channel // 2, critical / bars[channel], 0.0)

        def runs_of(vertex: int) -> list[PastRun]:
            row = int(targets["suspect"][vertex])
            latest = self._judged.latest[row - 1 : row] if row else self._judged.latest[:0]
            own = by_vertex[slice(*owners.searchsorted((vertex, vertex + 1)))]
            runs = np.concatenate([past[own], as_past_runs(latest, latest["peak"] > 0)])
            return [
                PastRun(start, end, self.names[channel // 2], peak, peak / bars[channel] * critical)
                for peak, _, start, end, _, channel in runs.tolist()
            ]

        def by_signal() -> dict[str, Floats]:
            own = np.vstack([np.zeros(len(bars)), ratios])[targets["suspect"]] * critical
            return {self.names[at]: np.maximum(own[:, 2 * at], own[:, 2 * at + 1]) for at in self._running}

        def nats(signal: str) -> Floats:
            column = 2 * self.names.index(signal)
            own = best["peak"][:, column : column + 2].max(axis=1)
            return np.asarray(np.append(0.0, own)[targets["suspect"]])

        return Peaks(evidence, critical, chance, peak_of, runs_of, by_signal, nats)

    def _fit(self, peaks: Records, edges: int, chance: float) -> Floats:
        """The threshold of each channel. Where the user names a flag rate, chance may spend it too."""
        born = self.runs.targets.rows["born"]
        targets, launched = (int(np.count_nonzero(born > since)) for since in (0, OPENING * edges))
        if self._flag_rate is None:
            allowed, least = max(int(FLAG_RATE * targets), FEWEST), chance
        else:
            allowed = round(self._flag_rate * targets)
            least = LEAST_EVIDENCE if allowed else chance
        bars = fit_thresholds(peaks.astype(np.float64), allowed, least, targets, launched)
        if least < chance:  # A cliff among peaks that chance explains makes none of them stark.
            plain = fit_thresholds(peaks.astype(np.float64), allowed, least)
            bars = np.where(plain < chance, plain, np.maximum(bars, chance))
        return np.maximum(bars, least)


def _highest_runs(runs: Runs) -> Records:
    """Each suspect's highest run in each channel, the earliest among equals."""
    best, past = runs.latest.copy(), runs.past.entries[::-1]
    past = past[np.argsort(past["peak"], kind="stable")]
    rows = runs.targets.rows["suspect"][past["vertex"]].astype(np.int64) - 1
    higher = past["peak"] >= best["peak"][rows, past["channel"]]
    for field in ("peak", "start", "end"):  # Where a cell is given several values, the last stays.
        best[field][rows[higher], past["channel"][higher]] = past[field][higher]
    return best


@no_alloc
def _discount(
    lows: Records,
    targets: Indices,
    positions: Ints,
    readings: Records,
    discounted: Records,
    since: int,
    start: int,
    end: int,
) -> int:
    """Copy the readings, less the lowest that each run has been since the period began."""
    for row in range(start, end):
        for signal in range(lows.shape[1]):
            discounted[row, signal] = readings[row, signal]
            reading, low = discounted[row, signal], lows[targets[row]]
            # A retry reads as nothing, though its run goes on.
            if reading.evidence > 0 and reading.start < since:
                low[signal] = (
                    reading.evidence if positions[row] <= since else min(low[signal], reading.evidence)
                )
                reading.evidence, reading.start = reading.evidence - low[signal], since
    return end
