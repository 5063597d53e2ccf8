"""Part values, probe errors and timing, fitted to a capture together with the state, with their uncertainty.

Start at `search.py`, which tries the ways in which a capture may have begun, as `candidates.py` lists them. Each is a
`Hypothesis`, which turns values of the unknowns into a filtering problem. `refine.py` fits one, `process_noise.py`
allows for what it misses, and `spread.py` widens the error bars by it.
"""
