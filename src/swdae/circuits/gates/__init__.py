"""When each switch is closed: from the signals that drive it to a schedule. Start at `timing.py`."""
