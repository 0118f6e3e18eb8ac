"""Views of a snapshot: text, JSON, metrics and the page."""
