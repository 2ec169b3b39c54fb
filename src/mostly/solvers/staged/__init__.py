"""Soft inference that peers can share and that can be taken up again: what clusters and checkpoints both run."""
