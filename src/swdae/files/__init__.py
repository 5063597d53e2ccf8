"""The project's own files: models, and tables of switching, parts and results.

`models.py` reads and writes model files. Every result is written through `output.py`, which replaces a file whole or
not at all. Files from instruments are read in `swdae.captures`.
"""
