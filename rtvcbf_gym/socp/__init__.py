"""The robust barrier cone program. It knows nothing of spacecraft."""
