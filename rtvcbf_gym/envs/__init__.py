"""Gymnasium adapters around the simulation."""
