"""Reads times in any spelling as keys: int64 values that order them, with a `TimeScale` for their meaning.

`dates` parses the text of one date, and `values` makes the key of one time and chooses a scale.
`arrow_columns` does the same for a whole column. `parsing` and `usual` take the times that a Python
caller gives, and `bounds` those of `--since` and `--until`.
"""
