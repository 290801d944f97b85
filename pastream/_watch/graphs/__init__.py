"""The graphs of a watch, one for each value of `--key`: rows go in, and alerts come out in order."""
