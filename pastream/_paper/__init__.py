"""The model and test of Liang, van der Hofstad and Litvak. Start at `procedure`, which runs the test.

The code uses a few words that the paper has no need of, because it also takes logs of other shapes:

- A *choice* is an edge to a vertex that existed before it. Only choices count in the likelihood.
- A vertex's *hits* are the choices that landed on it.
- The *pool* is the vertices that an edge could choose: s - 1 of them at the paper's step s.
- An edge's *density* is the number of edges before it, over the size of its pool.
- The *offset* is m + δ. A vertex is chosen in proportion to its in-degree plus the offset.
"""
