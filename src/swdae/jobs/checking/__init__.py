"""The work of `swdae check` at one operating point."""
