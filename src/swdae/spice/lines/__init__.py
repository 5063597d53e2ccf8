"""Readers that turn one line of a passive part, a source or a device into elements."""
