"""Each kind of traffic source: those drawn from a model, replayed from a file, or plugged in."""
