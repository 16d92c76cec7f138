"""One set of queue rules, for every built-in scheduler and for `size_blocks`.

An `offer` is a frame in the tables of `queues`. `rough_rates` says roughly what each queue can
send, and `schedulability` looks ahead. `sizing` says what a block carries, and `dropping` which
packets are given up. A scheduler that solves for demands has them chosen by `admission`, in the
tries of `overload`. `link_adaptation` fits any of that to the blocks of the link.
"""
