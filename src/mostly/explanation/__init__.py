"""Why an atom has its value, and why a model has no answer."""
