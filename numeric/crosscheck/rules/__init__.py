"""The cross-check of a chain that is given by rules."""
