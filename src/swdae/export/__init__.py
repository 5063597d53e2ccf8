"""The Kalman filter as C99 for a microcontroller.

Start at `export_c.py`. `tables.py` turns each mode into the numbers that the C code needs, and checks that they suit
the precision. The C itself is in `templates/`, and `spelling.py` makes users' names safe for it.
"""
