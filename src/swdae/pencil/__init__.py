"""The structure of a matrix pencil (E, A): balancing, rank decisions and Wong sequences.

Start at `routes.py`, which splits a pencil into its slow and fast parts, in floating point where that can be trusted
and in exact arithmetic where not. The thresholds of all rank decisions are in `thresholds.py`.
"""
