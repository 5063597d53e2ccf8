"""The update for the PWM interrupt: one call for each period, written as C for any netlist.

Start at `design.py`. `timing.py` orders a period's edges and triggers, `survey.py` finds the board's steady states
across the duty, `modes.py` charts their modes, `steps.py` makes each a short series, and `gains.py` tunes the
corrections. `rehearsal.py` runs the result by `rehearsal_kernel.py`, which does what the C does, and `choice.py` keeps
the cheapest that passes. `code.py` and `covariance_code.py` spell the sums that `context.py` hands to the templates.
`cost.py` and `account.py` say what it all costs and where it is weak.
"""
