"""Single faults that explain a capture. Start at `search.py`."""
