"""Constants of the model, in SI units."""

MU = 3.986e14  # The Earth's gravitational parameter, as in the paper.
EARTH_RADIUS = 6_378_137.0
TICKS_PER_SECOND = 10
TICK = 1.0 / TICKS_PER_SECOND  # The plant holds its thrust, and the shield solves again, this often.
