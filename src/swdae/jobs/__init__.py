"""The board's record, and the work of each command.

Start at `board.py`, which joins a `UserModel` and its `Settings`. `checking`, `sweeping`, `estimating` and `study.py`
each serve a command, and `firmware` has what they share about a board that is sampled at triggers.
"""
