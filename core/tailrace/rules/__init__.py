"""Stopping rules: the evidence that one arm beats another, and each arm's interval."""
