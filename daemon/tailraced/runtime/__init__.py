"""The engine's loop, under `serve` and under `run`."""
