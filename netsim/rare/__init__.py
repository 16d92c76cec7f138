"""Losses too rare to count. docs/background/importance-sampling.md has the method.

`mixture` says why a stretch's weight is unbiased, and `intervals` why the limits hold.
"""
