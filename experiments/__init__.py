"""The studies and benchmarks behind every published figure. Run each with `python -m`."""
