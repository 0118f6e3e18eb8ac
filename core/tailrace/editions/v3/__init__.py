"""Rule version 3, where it differs from today's."""
