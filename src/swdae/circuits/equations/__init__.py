"""A circuit's nodal equations in each mode, and the switched system that they make. Start at `nodal.py`."""
