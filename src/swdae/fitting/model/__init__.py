"""The parametric model: a plant with its sensors, as a function of its values, and its runs along a timeline.

Start at `parametric.py`. `parameters.py` lists the values with their priors, and `run.py` filters with one set of them.
"""
