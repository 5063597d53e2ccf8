"""The small vectors and matrices that kernels compute with. Start at `lanes.py`."""
