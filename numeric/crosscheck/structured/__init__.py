"""The cross-check of any level process, from its components and its boundary."""
