"""Other ways to solve the built-in models. They use neither our solver nor its model files."""

from . import continuation, shooting
from .answer import Answer
from .equations import EQUATIONS


def independent(model: str, point: dict[str, float]) -> tuple[Answer, Answer] | None:
    """The first state at two accuracies, the better first, or None if there is no state."""
    if model in shooting.PELLETS:
        return shooting.first_state(model, point)
    return continuation.first_state(EQUATIONS[model](**point))
