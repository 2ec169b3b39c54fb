"""Inference as a differentiable function of a network's outputs and the rules' weights, in NumPy alone."""
