"""What the craft must keep to. Each constraint has a file, and a line in `table.py`."""
