"""How well a model predicts values that it has not seen. `docs/evaluation.md` describes the protocol and metrics."""
