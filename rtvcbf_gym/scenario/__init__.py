"""Missions: their description, the built-in ones and their files."""
