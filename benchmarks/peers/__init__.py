"""Other ways to solve the built-in models. They use neither our solver nor its model files."""

from dataclasses import dataclass

from . import other_forms, scipy_bvp, scipy_continuation, shooting
from .answer import Answer, NoAnswer
from .equations import EQUATIONS


def independent(model: str, point: dict[str, float]) -> tuple[Answer, Answer] | None:
    """The first state at two accuracies, the better first, or None if there is no state."""
    if model in shooting.PELLETS:
        return shooting.first_state(model, point)
    if model in other_forms.SYSTEMS:
        return other_forms.first_state(model, point)
    return scipy_continuation.first_state(EQUATIONS[model](**point))


@dataclass
class Opinion:
    """All that the peers say about one point."""

    truths: tuple[Answer, Answer] | None = None  # of `independent`
    states: int | None = None  # how many, if shooting can count them
    plain: Answer | None = None  # of solve_bvp in one call, if it reports success
    doubt: str = ""  # why there is no opinion


def consult(model: str, point: dict[str, float], tolerance: float) -> Opinion:
    try:
        truths = independent(model, point)
        states = shooting.count_states(model, point) if model in shooting.PELLETS else None
    except NoAnswer as error:
        return Opinion(doubt=f"it gave up: {error}")
    if model in other_forms.SYSTEMS:
        return Opinion(truths, plain=other_forms.plain(model, point, tolerance))
    equations = EQUATIONS[model](**point)
    plain = scipy_bvp.solve(equations, tolerance)
    return Opinion(truths, states, scipy_bvp.answer(equations, plain) if plain.success else None)
