"""Unknown inputs, sensor errors and values as further states."""
