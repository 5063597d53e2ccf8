"""A file from an instrument or a simulator, turned into named channels in SI units on one time base.

Start at `capture.py`, which holds the result and `read_capture`. `formats.py` has the table of formats: a new one is
a module in `text` or `binary` with `recognises` and `read`, and a line there. An instrument with a text layout of its
own is a function and a line in `text/instruments.py`.
"""
