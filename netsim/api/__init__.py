"""The calls that users make and the classes they get back: simulate, then store, then report."""
