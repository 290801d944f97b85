"""The built-in screens. The paper's (section 5.1) is `degree` and `ratio` together."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pastream._base.arrays import Floats, Ints
from pastream._base.kernels import kernel
from pastream._graph.view import AllVertices, GraphView, Screen
from pastream._plugins.hooks import hookimpl

_SMALL_K = 32  # beyond it, keeping the highest scores in order costs more than a partition


class TopDegree(Screen):
    """The k vertices of highest degree, and any tied with the last."""

    name: ClassVar[str] = "degree"
    k: int = Field(default=5, ge=1, description="How many vertices to keep.")

    def select(self, graph: GraphView) -> Ints:
        return _top_k_with_ties(graph.in_degree, self.k)


class TopRatio(Screen):
    """The k vertices of highest degree / expected degree under PA(0), and any tied with the last."""

    name: ClassVar[str] = "ratio"
    k: int = Field(default=5, ge=1, description="How many vertices to keep.")

    def select(self, graph: GraphView) -> Ints:
        return _top_k_with_ties(graph.degree / graph.expected_degree, self.k)


def _top_k_with_ties(scores: NDArray[Any], k: int) -> Ints:
    scores = scores.astype(np.float64, copy=False)
    k = min(k, len(scores))
    least = _kth_highest(scores, k) if k <= _SMALL_K else np.partition(scores, -k)[-k]
    return np.flatnonzero(scores >= least)


@kernel
def _kth_highest(scores: Floats, k: int) -> float:
    """Makes one pass and no copy, which for a small k is several times quicker than a partition."""
    highest = np.full(k, -np.inf)
    for score in scores:
        if score > highest[k - 1]:
            for rank in range(k):
                if score > highest[rank]:
                    score, highest[rank] = highest[rank], score
    return float(highest[k - 1])


@hookimpl
def pastream_screens() -> list[type[Screen]]:
    return [AllVertices, TopDegree, TopRatio]
