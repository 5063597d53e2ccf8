"""Run a design before it is written, by a kernel that does what its C does."""
