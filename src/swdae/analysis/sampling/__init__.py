"""What triggers see of a repeating pattern."""
