"""The update for the PWM interrupt: one call for each period, written as C for any netlist.

Start in `designing`, at `design.py`. There `timing.py` orders a period's edges and triggers, `survey.py` finds the
board's steady states across the duty, `modes.py` charts their modes, `steps.py` makes each a short series, and
`gains.py` tunes the corrections. `validation.py` runs the result by `twin_kernel.py`, which does what the C does.

`choice.py` keeps the cheapest design that passes. `coding` spells the sums that `context.py` hands to the templates.
`cost.py` and `account.py` say what it all costs and where it is weak.
"""
