"""The convex planner, and the agent `mpc` that flies its plans."""
