"""Flights of the shield in Basilisk, a simulator that shares no code with this project."""
