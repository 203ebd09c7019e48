"""Agents: the classical controllers, the shipped policies and users' own."""
