"""Solvers for ground programs. They see arrays only, never SQL or syntax."""
