"""From a netlist's elements to a switched system: topology, equations and gate timing.

Start at `circuit.py`. `equations.py` writes the nodal equations of each set of closed switches, and `timing.py` finds
when the gates open and close them. Reading the text is the job of `swdae.spice`.
"""
