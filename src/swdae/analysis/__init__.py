"""What the outputs reveal of the state: observability, verdicts and the choice of sensors.

Start at `windows/local.py` for one mode, then `windows/window.py` for a run of modes. `verdicts` draws conclusions from
these. All ranks are decided in the scaled coordinates of `windows/coordinates.py`. `sampling` makes a window of what
triggers see, which is then judged like any other.
"""
