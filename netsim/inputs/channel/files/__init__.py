"""Reading a measured or ray-traced channel. `recording.read_recording` is the way in."""
