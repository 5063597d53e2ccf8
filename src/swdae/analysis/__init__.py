"""What the outputs reveal of the state: observability, verdicts, the accuracy budget and the choice of sensors.

Start at `local.py` for one mode, then `window.py` for a run of modes. `findings.py` draws conclusions from these, and
`detectability.py` makes them the `Verdict` of `verdict.py`. All ranks are decided in the scaled coordinates of
`coordinates.py`. `sampled.py` makes a window of what triggers see, which is then judged like any other.
"""
