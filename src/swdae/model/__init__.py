"""Modes, switched systems, schedules, inputs and impulses: what a user builds, checked once and then frozen.

Start at `system.py`, which joins the `modes`. `modes/reduction.py` holds the form that everything else works from: an
ODE on a mode's slow coordinates, with maps for the jump into it, its impulses and its outputs. `schedules` says when
each mode holds, and `driving` what the inputs are.
"""
