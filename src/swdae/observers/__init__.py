"""Estimators of the state."""
