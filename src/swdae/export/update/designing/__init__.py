"""What the update computes, and how well it does. Start at `design.py`."""
