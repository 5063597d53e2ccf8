"""Behavioural sources, logic and code models, built from comparators, limits and integrators. Start at `readers.py`."""
