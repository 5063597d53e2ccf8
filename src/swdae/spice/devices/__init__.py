"""The .model cards of switches, diodes and transistors, as piecewise-linear switches."""
