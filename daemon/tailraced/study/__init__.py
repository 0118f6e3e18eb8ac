"""A race from Python: `run`, `load` and the `Study` that they give."""
