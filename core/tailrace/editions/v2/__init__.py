"""Rule version 2, where it differs from version 3. It has no screening and no odds."""
