"""Modes, switched systems, schedules, inputs and impulses."""
