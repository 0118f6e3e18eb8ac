"""Released rule versions, each with only what differs from the next. See `problem/versions.py`."""
