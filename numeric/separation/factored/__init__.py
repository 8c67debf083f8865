"""The measures of a queue with phase-type or Markovian arrivals, from the stable factor and with no roots."""
