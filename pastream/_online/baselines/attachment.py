"""Preferential attachment as a forecaster, with δ learned on the way."""

import math
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, inlined, no_alloc, prefetch
from pastream._online.baselines.forecasters import CompiledForecaster
from pastream._state.declared import Renumbering
from pastream._state.tables import VertexTable

# The fit of the offset m + δ, by which a vertex's chance is in proportion to its in-degree + offset.
FIT = [
    ("edges", "<i8"), ("offset", "<f8"),
    ("fixed", "<i8"),  # whether the offset was given
    ("mean_weight", "<f8"),  # the paper's 2m + δ
    ("giants", "<i8"), ("giant_edges", "<i8"),
    ("slope", "<f8"), ("information", "<f8"),  # of the log-likelihood in log(offset)
    ("fitted", "<i8"), ("next_step", "<i8"),  # the choices counted in those, and the count for the next step
]  # fmt: skip
# A vertex's in-degree is stored doubled. The spare bit marks a giant: a vertex so large that it is
# left out of the fit of δ, which a strong anomaly would otherwise drag down.
_GIANT_DEGREE, _GIANT_MULTIPLE = 32, 8  # a giant has that many edges more than so many times the mean
_MIN_OFFSET, FIRST_OFFSET, _MAX_OFFSET = 1e-3, 2.0, 1e4  # from all but pure preference to all but uniform
_LONGEST_STEP, _PRIOR_INFORMATION = 0.5, 0.25  # tame the first steps, which rest on a few edges
# A step comes each time the edges have grown by 1/32, and old information fades by about as much.
_STEPS_AN_E_FOLD, _INFORMATION_KEPT = 32, 0.97
_FEWEST_EDGES_A_STEP, _MOST_EDGES_A_STEP = 4, 2**20  # so that an old stream still follows a drift


@inlined
def attachment_chance(fit: Any, stored_degree: int, pool: int) -> float:
    return float(((stored_degree >> 1) + fit.offset) / (fit.edges + pool * fit.offset))


@inlined
def learn_attachment(fit: Any, stored_degree: int, pool: int) -> int:
    """Count one edge, with `pool` 0 if it was no choice. Returns its target's new stored degree."""
    degree, giant = stored_degree >> 1, stored_degree & 1
    if pool:
        fit.mean_weight = fit.edges / pool + fit.offset
        _count_choice(fit, degree, pool, 1 - giant)
        if ((degree - _GIANT_DEGREE) * pool > _GIANT_MULTIPLE * fit.edges) > giant:
            fit.giants, fit.giant_edges = fit.giants + 1, fit.giant_edges + degree
            stored_degree, giant = stored_degree | 1, 1
    fit.giant_edges += giant
    fit.edges += 1
    return stored_degree + 2


@inlined
def forget_attachment(fit: Any, stored_degree: int) -> None:
    """Take a vertex out of the fit.

    Its edges go with it, so that the chances of the others still sum to 1.
    """
    degree, giant = stored_degree >> 1, stored_degree & 1
    fit.edges -= degree
    fit.giants -= giant
    fit.giant_edges -= giant * degree


@inlined
def _count_choice(fit: Any, degree: int, pool: int, weight: int) -> None:
    """Add a choice to the fit.

    Among the vertices that are not giants, it is still preferential attachment.
    """
    flat = (pool - fit.giants) * fit.offset
    score = fit.offset / (degree + fit.offset) - flat / max(fit.edges - fit.giant_edges + flat, _MIN_OFFSET)
    # A giant's hit has the weight 0. A branch here would often be mispredicted.
    fit.slope, fit.information = fit.slope + weight * score, fit.information + weight * score**2
    fit.fitted += weight
    if fit.fitted >= fit.next_step and not fit.fixed:
        _step(fit)


@inlined
def _step(fit: Any) -> None:
    """Fisher scoring on log(offset). Old information fades, having been gathered at other offsets."""
    step = min(max(fit.slope / (fit.information + _PRIOR_INFORMATION), -_LONGEST_STEP), _LONGEST_STEP)
    fit.offset = min(max(fit.offset * math.exp(step), _MIN_OFFSET), _MAX_OFFSET)
    fit.slope, fit.information = 0.0, fit.information * _INFORMATION_KEPT
    fit.next_step = fit.fitted + min(
        max(_FEWEST_EDGES_A_STEP, fit.fitted // _STEPS_AN_E_FOLD), _MOST_EDGES_A_STEP
    )


@no_alloc
def _learn(
    fits: Records,
    degrees: Ints,
    sources: Indices,
    targets: Indices,
    pools: Ints,
    chances: Floats,
    mean_weights: Floats,
    start: int,
    end: int,
) -> int:
    fit = fits[0]
    for row in range(start, end):
        prefetch(degrees, targets[min(row + AHEAD, end - 1)])
        target = np.uint32(targets[row])
        chances[row] = attachment_chance(fit, degrees[target], pools[row]) if pools[row] else 0.0
        degrees[target] = learn_attachment(fit, degrees[target], pools[row])
        mean_weights[row] = fit.mean_weight
    return end


@no_alloc
def _forecast(
    fits: Records, degrees: Ints,
    sources: Indices, targets: Indices, pools: Ints, chances: Floats, start: int, end: int,
) -> int:  # fmt: skip
    for row in range(start, end):
        chances[row] = attachment_chance(fits[0], degrees[targets[row]], pools[row])
    return end


@no_alloc
def _forget(fits: Records, degrees: Ints, numbers: Indices) -> None:
    for vertex in range(len(degrees)):
        if numbers[vertex] < 0:
            forget_attachment(fits[0], degrees[vertex])


class AttachmentForecaster(CompiledForecaster):
    """The forecaster of the baseline `pa`. A vertex's row is its stored degree."""

    learn_kernel, forecast_kernel = _learn, _forecast

    def __init__(self, offset: float | None) -> None:
        super().__init__(np.dtype(FIT), VertexTable(np.int64))
        self.totals["offset"], self.totals["fixed"] = offset or FIRST_OFFSET, offset is not None

    def in_degrees(self, vertices: int) -> Ints:
        return self.vertices.rows[:vertices] >> 1

    def renumber(self, change: Renumbering) -> None:
        _forget(self.totals, self.vertices.rows[: change.before], change.numbers)
        super().renumber(change)
