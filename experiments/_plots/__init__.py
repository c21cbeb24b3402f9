"""Figures from a saved study."""
