"""What consecutive segments reveal of the state, and in which coordinates. Start at `local.py`."""
