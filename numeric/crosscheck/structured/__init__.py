"""The cross-check of the structured models."""
