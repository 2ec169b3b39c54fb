"""The learners of Boolean logic."""
