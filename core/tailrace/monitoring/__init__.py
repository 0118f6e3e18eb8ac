"""One stream's rolling window, and an alarm for when its risk passes a limit."""
