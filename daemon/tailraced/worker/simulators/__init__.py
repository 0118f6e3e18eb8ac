"""The forms that a simulator may take."""
