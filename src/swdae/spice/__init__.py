"""From a netlist's text to a flat list of elements.

Start at `parser.py`. It takes `cards.py`'s logical lines through their `scopes.py`, and `element_lines.py` turns each
into the records of `elements.py`. What can change the result is honoured, refused, or named in a notice.
"""
