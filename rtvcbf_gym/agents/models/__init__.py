"""Finds out how a user's saved model was trained, from its zip and the files around it."""
