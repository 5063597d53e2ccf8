"""The inputs, as small linear systems. Start at `sources.py`."""
