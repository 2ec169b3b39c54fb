"""The base class of the models behind deep predicates."""
