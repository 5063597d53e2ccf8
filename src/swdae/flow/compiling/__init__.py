"""How kernels are compiled and cached. Start at `compiled.py`."""
