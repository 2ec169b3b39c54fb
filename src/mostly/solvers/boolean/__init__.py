"""Inference in `boolean` logic, on ground programs. `docs/methods/markov-logic.md` describes the methods.

`search.solve_boolean` finds the most probable world and `marginals.boolean_marginals` the probabilities. Learning finds
its tools in `statistics`.
"""
