"""The two tree models."""
