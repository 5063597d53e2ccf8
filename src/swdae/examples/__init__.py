"""The embedded demos, all on simulated data, and the paper's two examples.

Start at `demos.py`, which has the table of demos.
"""
