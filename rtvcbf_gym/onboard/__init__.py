"""The shield outside the simulation: it checks the readings and the clock that it is given."""
