"""The embedded demos."""
