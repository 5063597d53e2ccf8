"""SPICE netlists as switched systems."""
