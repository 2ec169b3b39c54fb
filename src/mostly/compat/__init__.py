"""Java PSL's runtime, command line and Python interface, on this project's engine."""
