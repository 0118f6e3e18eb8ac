"""The inner loops that only rule version 1 uses."""
