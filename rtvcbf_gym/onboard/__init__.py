"""The shield outside the simulation: it is given estimates, and trusts neither them nor the clock."""
