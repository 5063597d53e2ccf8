"""What a board will really meet: the course of a log, the ranges of some values, or its own run."""
