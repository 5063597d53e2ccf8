"""The work of `swdae check --sweep`."""
