"""A file's lines as cards: its dialect, its includes and the NAME=VALUE pairs on a line."""
