"""The options that the commands and their Python calls share, and the file that holds them.

`table` declares each `option`, and `texts` reads their values. `config` turns a file into such texts, which the command
line takes as defaults, and `keywords` hands their values to a Python call. Nothing here
imports a numerical library, so that help is quick.
"""
