"""What is written in the log, public and private, and the snapshot that reports read."""
