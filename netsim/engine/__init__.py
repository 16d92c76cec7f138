"""The frame loop, which every driver shares. Start reading at `core.py`."""
