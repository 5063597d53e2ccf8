"""Run a system with laws, by putting each law's tangent in its place for one short step.

That is the exponential midpoint rule. Each step is a linear mode, so jumps, diodes, the filter, the smoother and the
sensitivities work as they do with no law, and the filter is the extended one. `tangents.py` closes a mode with the
tangents, `steps.py` chooses the steps, and `table.py` owns the arrays that `layout.py` describes.
"""
