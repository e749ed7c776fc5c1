"""From a set of plants to a gain and a storage, and their re-check."""
