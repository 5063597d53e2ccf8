"""How far off an estimate will be, and why, before there is a capture.

Start at `operating_point.py`, a board in its steady state. `cycle.py` linearises its errors from trigger to trigger, by
the filter's sensitivities, and `budget.py` follows each cause through the filter. `record.py` holds the result.
"""
