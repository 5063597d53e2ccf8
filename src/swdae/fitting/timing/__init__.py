"""How a capture lines up with the model's switching, and how it may have begun."""
