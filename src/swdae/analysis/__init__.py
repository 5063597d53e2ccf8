"""What the outputs reveal of the state."""
