"""What the user asks for: an experiment's definition, and its file."""
