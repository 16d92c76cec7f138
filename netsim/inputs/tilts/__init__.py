"""A cell's inputs around one packet, drawn from laws that make its loss likelier.

A *stretch* is a few frames around that *tagged* packet. Each kind of randomness in it is a `Tilt`:
a list of laws, of which the first is the true one. `StretchInputs` draws them all. To add a kind of
randomness, write its `Tilt` and list it there. The estimator learns which of its laws matter.
"""
