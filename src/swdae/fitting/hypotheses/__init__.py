"""What a fit varies: the model's values, its timing and its start. Start at `hypothesis.py`."""
