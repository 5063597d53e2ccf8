"""Semiconductors, fitted to the currents and voltages of a trial run. Start at `order.py`."""
