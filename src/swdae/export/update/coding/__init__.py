"""A design as lines of C. Start at `code.py`."""
