"""What the commands share: flying a batch, measuring it, workers, and the look of figures."""
