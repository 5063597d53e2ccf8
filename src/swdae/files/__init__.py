"""Model files, captures and result tables."""
