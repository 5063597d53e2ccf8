"""The command line: options in, one library call, text out.

Start at `app.py`, which lists the commands; each has a module of its name. `supervisor.py` is the entry point, and
`statuses.py` has the exit statuses.
"""
