"""Part values, probe errors and timing, fitted to a capture together with the state, with their uncertainty.

Start at `search.py`, which tries the ways in which a capture may have begun, as `timing` lists them. Each of these
`hypotheses` runs the parametric `model` through the `channels`. `solving` fits one, `faults` tries broken parts if that
fails, and `uncertainty` widens the error bars. `joint.py` fits several records at once.
"""
