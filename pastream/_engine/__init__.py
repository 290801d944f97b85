"""The test of a whole log, for `detect` and `Engine`. Start at `analysis`.

It reads a `stored_log`, ranks its targets by `paper_ranking` or `signal_ranking`, and turns those into the
`findings` of a `result`. `repeated_test` is the paper's test on a stream, for `watch`.
"""
