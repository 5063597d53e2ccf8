"""The likeliest values under one hypothesis. Start at `refine.py`."""
