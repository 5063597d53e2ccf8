"""From a netlist's text, or a schematic, to a flat list of elements.

Start at `parser.py`. It takes the cards of `text` through their `scopes.py`, and `lines` and `blocks` turn each into
the records of `elements.py`. What can change the result is honoured, refused, or named in a notice.
"""
