"""Monte Carlo studies of an estimator under noise and part tolerances, and sweeps of a verdict along a range.

Start at `study.py`. `trial.py` is one run, and `dispatch.py` spreads the runs over processes or a Dask cluster.
Sweeps start at `sweep.py`: `sweep_search.py` chooses the values, and `sweep_point.py` judges one.
"""
