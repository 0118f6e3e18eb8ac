"""Kernels of the capped rule for paired arms."""
