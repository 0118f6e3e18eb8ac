"""The runs of a partition: their state, their checkpoints and the solver."""
