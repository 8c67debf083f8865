"""The cross-check of a queue whose service is not phase-type. It uses embedded chains, and no roots."""
