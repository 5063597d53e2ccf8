"""Exact trajectories, with their jumps and impulses, and the periodic steady state.

Start at `simulate.py`. Its compiled loop in `simulate_kernel.py` is the shortest example of a kernel.
"""
