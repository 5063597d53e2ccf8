"""What a fit leaves in doubt, for the parts and for the signals. Start at `spread.py`."""
