"""A `Board` as `swdae.sampled` takes it, and the estimate from a firmware's log.

`pwm.py` gives the board's gates and triggers, `rigging.py` its uncertain values, and `working.py` its operating point.
`log.py` reads a log's times and duties, and `log_run.py` estimates from it.
"""
