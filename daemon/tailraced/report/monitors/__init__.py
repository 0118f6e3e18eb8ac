"""What operators see of a monitor. Terminal and page draw from the JSON of `view`."""
