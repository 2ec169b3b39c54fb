"""From a model and its tables to a ground program, by SQL joins."""
