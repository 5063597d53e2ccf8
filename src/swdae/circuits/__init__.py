"""From a netlist's elements to a switched system: topology, equations and gate timing.

Start at `stages.py`, which gives the order: `controllers` leaves out the controller of timed gates, `gates` finds when
they switch, `devices` fits the semiconductors, and `equations` writes each mode. `network.py`, the record behind a
`Circuit`, keeps the stages' results. Reading the text is the job of `swdae.spice`.
"""
