"""A `Board` as its firmware runs it: `pwm.py` gives its gates and triggers, and `working.py` its operating point."""
