"""Rule version 1, where it differs from version 2. It has no capped or paired rule."""
