"""A `Board` as `swdae.sampled` takes it.

`pwm.py` gives the board's gates and triggers, `rigging.py` its uncertain values, and `working.py` its operating point.
`board_trial.py` makes the runs of a study.
"""
