"""What is said of an estimate: its verdict, its reasons, and its score against a withheld channel."""
