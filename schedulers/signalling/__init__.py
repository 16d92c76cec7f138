"""Grants that NR can signal: one start and length, one power, and an allocation of type 0 or 1.

`rules` says whether an answer is one. A scheduler works on a `carrier`, which has a plan for each
user. `admission` chooses the plans' bits, `placing` their resource blocks, and `powers` their
power. `serving` does all of that for the built-ins, and `fitting` for any other answer.
"""
