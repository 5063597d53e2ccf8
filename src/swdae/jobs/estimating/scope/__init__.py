"""The estimate of a scope's capture: whether to fit, what is uncertain, and what is at fault."""
