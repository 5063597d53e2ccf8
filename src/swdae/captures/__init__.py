"""A file from an instrument or a simulator, turned into named channels in SI units on one time base.

Start at `capture.py`, which holds the result and `read_capture`.
"""
