"""`mpc` in three dimensions, where the sensors err. A whole batch of craft is flown at once."""
