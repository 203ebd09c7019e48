"""What a policy sees, from estimates alone. Each kind has a file, and a line in `table.py`."""
