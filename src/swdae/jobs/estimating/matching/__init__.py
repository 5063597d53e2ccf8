"""A capture's columns, matched to a model's outputs, inputs and gates. Start at `job.py`."""
