"""An experiment of mode "monitor". It takes a race's place in its partition, and never decides."""
