"""Part values, probe errors and timing, fitted to a capture together with the state, with their uncertainty.

Start at `search.py`, which tries the ways in which a capture may have begun, as `timing` lists them. Each of these
`hypotheses` turns values of the unknowns into a filtering problem for the `channels`. `solving` fits one, `faults`
tries broken parts if that fails, and `uncertainty` widens the error bars.
"""
