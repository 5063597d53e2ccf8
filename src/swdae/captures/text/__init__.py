"""Captures in text files. Start at `delimited.py`."""
