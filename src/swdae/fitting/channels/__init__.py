"""A capture's channels as a fit sees them: their samples, their converters' steps and their noise."""
