"""From a log to a gain and its certificate."""
