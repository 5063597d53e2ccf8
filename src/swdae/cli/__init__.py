"""The command line: options in, one library call, text out.

Start at `app.py`, which lists the `commands`, and gives them their `options`. `supervisor.py` is the entry point, and
`statuses.py` has the exit statuses.
"""
