"""Modes as compiled functions of their values, and the sensitivities of a run to those values.

A mode is reduced once, with a port for each value. `closing.py` puts the values in, `table.py` keeps the result for the
stepper, and `sensitivities.py` carries the derivatives beside the state. `layout.py` describes their arrays.
"""
