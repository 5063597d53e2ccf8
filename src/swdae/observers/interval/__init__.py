"""The impulsive observer of Tanwani and Trenn, which corrects a copy of the system at the end of each window.

Start at `loop_kernel.py`, which has the paper's Algorithm 1. `observer.py` holds the settings, `planner.py` cuts the
schedule into windows, and `window_kernel.py` computes a window's correction.
"""
