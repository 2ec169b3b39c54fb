"""The options of a deep predicate, whose values come from a model written in Python."""

from dataclasses import dataclass
from pathlib import Path

from mostly.errors import MostlyError, Span
from mostly.formats.javapsl.options import JavaOptions, whole_number

MODEL_PATH = "model-path"
DATA_MAP = "entity-data-map-path"
CLASS_SIZE = "class-size"
_ENTITY = "entity-argument-indexes"
APPLICATIONS = ("learning", "inference")
"""An option called `inference::NAME` replaces `NAME` in that application alone."""


@dataclass(frozen=True)
class DeepConfig:
    options: JavaOptions
    folder: Path
    span: Span | None

    def options_for(self, application: str) -> JavaOptions:
        prefix = f"{application}::"
        own = {name.removeprefix(prefix): value for name, value in self.options.items() if name.startswith(prefix)}
        return {**self.options, **own}

    @property
    def files(self) -> list[Path]:
        """The model's source and its data."""
        paths = (self.options_for(each).get(name) for each in APPLICATIONS for name in (MODEL_PATH, DATA_MAP))
        return [self.folder / _source_of(str(path.data)) for path in paths if path]

    def refusal(self, name: str) -> MostlyError:
        code = self.options[MODEL_PATH].data if MODEL_PATH in self.options else "the model that it names"
        return MostlyError(
            f"{name} is a DeepPredicate, so using this configuration would execute the Python code of {code}",
            self.span,
            "If you trust that code, give --allow-code to `mostly psl` or `mostly infer`;"
            " in Python, allow_code=True to mostly.compat.pslpython.runtime.run.",
        )

    def check(self, name: str, arity: int, application: str) -> None:
        options = self.options_for(application)
        if missing := [key for key in (MODEL_PATH, DATA_MAP, _ENTITY, CLASS_SIZE) if key not in options]:
            remedy = f'Its "options" need {MODEL_PATH}, {DATA_MAP}, {_ENTITY} and {CLASS_SIZE}.'
            raise MostlyError(f"the deep predicate {name} lacks the option {missing[0]}", self.span, remedy)
        whole_number(options, CLASS_SIZE)
        expected = ",".join(map(str, range(arity - 1)))
        if str(options[_ENTITY].data).replace(" ", "") != expected or arity < 2:
            message = f"the entity of {name} must be all of its arguments but the last, which is the class"
            raise options[_ENTITY].error(message, f'Write "{expected}".' if expected else "Add an argument.")


def _source_of(model_path: str) -> str:
    return model_path.rpartition("::")[0] if ".py::" in model_path else model_path
