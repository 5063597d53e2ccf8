"""The estimate of a firmware's log."""
