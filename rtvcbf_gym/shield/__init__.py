"""The shield at one tick: the barrier rows, the projection and the guard."""
