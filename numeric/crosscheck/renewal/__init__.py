"""The cross-check of a queue whose arrival law is not phase-type."""
