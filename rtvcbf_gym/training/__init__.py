"""Training runs with Stable-Baselines3."""
