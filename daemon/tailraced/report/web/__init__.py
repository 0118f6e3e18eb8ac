"""The page, its JSON and the metrics over HTTP, and the page as a file."""
