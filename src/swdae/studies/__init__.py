"""Monte Carlo studies of an estimator under noise and part tolerances.

Start at `study.py`. `trial.py` is one run, and `dispatch.py` spreads the runs over processes or a Dask cluster.
"""
