"""The parts of layer.py."""
