"""From a netlist's elements to a switched system: topology, equations and gate timing.

Start at `network.py`, the record behind a `Circuit`. `solvable.py` leaves out the controller of timed gates,
`timing.py` finds when the gates switch, and `equations.py` writes each mode in exact arithmetic. `shared_structure.py`
writes them all at once, in floating point. Reading the text is the job of `swdae.spice`.
"""
