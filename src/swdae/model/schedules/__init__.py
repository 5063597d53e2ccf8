"""When the modes hold, and when they are sampled. Start at `switching.py`."""
