"""What to ask the farm for, when to ask again, and on which queue."""
