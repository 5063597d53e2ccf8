"""The routes to a verdict. Start at `detectability.py`, which picks one."""
