"""Java PSL's deep predicates: configurations that name a model written in Python."""
