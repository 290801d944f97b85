"""The backtest behind `pastream evaluate`: what `watch` would have done on a log, at several settings.

`replay.py` takes the log through all settings at once. At several points it copies their state, and
`trials.py` goes on from each copy for a short stretch with abuse planted in it. So a trial is what `watch`
would print on the log with those edges added, at a small part of the cost.
"""
