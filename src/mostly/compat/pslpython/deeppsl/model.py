"""What a deep predicate asks of its model."""

from typing import Any


class DeepModel:
    """A subclass gives the values of a deep predicate, in any framework.

    `data` has a row of features for each entity. `options` has the predicate's options as text.
    """

    def internal_init_model(self, application: str, options: dict[str, Any]) -> Any:
        """Make or load the network. The application is `"learning"` or `"inference"`."""
        raise NotImplementedError("internal_init_model")

    def internal_predict(self, data: Any, options: dict[str, Any]) -> tuple[Any, Any]:
        """The (entities, classes) values, and a dict of anything else. `options["learn"]` tells if a fit follows."""
        raise NotImplementedError("internal_predict")

    def internal_fit(self, data: Any, gradients: Any, options: dict[str, Any]) -> Any:
        """Take one step of descent. `gradients` is the derivative of the loss by the last prediction."""
        raise NotImplementedError("internal_fit")

    def internal_eval(self, data: Any, options: dict[str, Any]) -> Any:
        """Figures of the model's own, which are shown after learning if the configuration has evaluations."""
        raise NotImplementedError("internal_eval")

    def internal_save(self, options: dict[str, Any]) -> Any:
        """Called when learning ends. Inference starts from a new object, which must load what this has saved."""
        raise NotImplementedError("internal_save")
