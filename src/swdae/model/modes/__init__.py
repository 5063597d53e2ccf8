"""One mode: its matrices, and the ways to its reduction. Start at `mode.py`."""
