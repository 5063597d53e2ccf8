"""The square-root Kalman filter, its smoother, the fit of noise levels and the test of consistency.

Start at `filter_kernel.py`: predict, jump, correct, record. `settings.py` holds the public classes and their noise
levels, and `run.py` owns the arrays of one run.
"""
