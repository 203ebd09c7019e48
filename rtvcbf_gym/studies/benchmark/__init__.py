"""`rtvcbf benchmark`: one fixed protocol, and the shipped baselines' figures under it."""
