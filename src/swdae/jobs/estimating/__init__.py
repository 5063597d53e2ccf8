"""The work of `swdae estimate`. Start at `estimate_capture.py`."""
