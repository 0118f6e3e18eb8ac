"""The e-processes of rule version 2 under a moment bound or limits, from below."""
