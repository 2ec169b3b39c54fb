"""How well a model predicts values that it has not seen. `docs/reference/evaluation.md` has the protocol."""
