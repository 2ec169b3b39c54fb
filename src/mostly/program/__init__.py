"""The ground program: read-only flat arrays that the grounder writes and the solvers read."""
