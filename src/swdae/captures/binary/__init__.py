"""Captures in binary files, with a module for each format."""
