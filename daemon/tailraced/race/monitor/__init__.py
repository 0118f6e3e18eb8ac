"""A run of mode "monitor", which takes a race's place in its partition, and never decides."""
