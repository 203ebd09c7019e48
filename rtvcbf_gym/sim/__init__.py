"""The one batched simulation that every environment and study runs on."""
