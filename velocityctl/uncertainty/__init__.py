"""From a log to the plants that it allows, and what the fit leaves unexplained."""
