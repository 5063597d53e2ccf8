"""Exact trajectories, with their jumps and impulses."""
