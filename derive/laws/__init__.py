"""Laws of interarrival and service times."""
