"""Every stored format: its plain data, its version, and what may be overwritten."""
