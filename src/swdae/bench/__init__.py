"""From a model and a capture to an estimate: matching columns, gates and spikes, choosing the method, comparing.

Start at `estimate_capture.py`. It makes a `Job` of its arguments, and `choice.py` decides what to take as exact.
`sweep.py` gives a sweep the user's model at each value.
"""
