"""The measures of GI^X/PH/c from the rate matrix of the chain at arrivals, without roots."""
