"""A converter as its firmware sees it: a duty for each period, and a few samples.

Start at `rig.py`, the model with its sensors and uncertain values. `modulator.py` turns duties into edges, and
`stops.py` lays edges and rows on one axis. `run.py` filters along them, and carries the slope of the estimate by each
uncertain value. On those slopes rest the fit of a log, in `fit.py`, and the accuracy at an operating point, in
`cycle.py` and `budget.py`. Time is counted in periods here.
"""
