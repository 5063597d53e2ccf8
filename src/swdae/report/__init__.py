"""Plots and the HTML page.

Start at `page.py`. `drawing.py` draws each picture, for the page and for the `plot` methods in `plots.py`, and
`words.py` describes a result in sentences.
"""
