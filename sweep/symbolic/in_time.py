"""A derivation that ends within a time limit: with a formula, or with the reason for none."""

import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future

from sweep.errors import InputError, RunError
from sweep.expr.taylor import control
from sweep.model import parse_model
from sweep.model.model import Approximation, Model, Parameter
from sweep.symbolic.constants import Constants, NoClosedForm, OutOfTime
from sweep.symbolic.derivation import Derivation
from sweep.symbolic.transcript import Transcript, transcribe

_NUMERICALLY = "Where a series exists, a sweep can sum it without one."


def derive(
    model: Model,
    form: Approximation,
    order: int,
    fixed: Mapping[str, float],
    seconds: float,
    where: str,
) -> Transcript:
    """`fixed` may hold the `control` of an unknown too."""
    done = 0  # terms
    controls = [Parameter(control(unknown.name).value) for unknown in form.unknowns]
    if form.pade and (
        free := [u.name for u in form.unknowns if control(u.name).value not in fixed]
    ):
        raise InputError(
            f"{where}: for a Padé approximant, give {free[0]} a value, as {free[0]}=-1."
        )

    def work() -> Transcript:
        nonlocal done
        assert form.homotopy
        constants = Constants([*model.parameters.values(), *controls], time.monotonic() + seconds)
        derivation = Derivation(model, form.homotopy, fixed, constants)
        while (done := len(derivation.terms)) <= order:
            derivation.advance()
        transcript = transcribe(derivation, form, fixed)
        parse_model(model.text, model.name, transcript.tables())
        return transcript

    try:
        return _in_background(work).result(seconds)
    except InputError:
        raise RunError(
            f"{where}: to order {order} the formula is too long for a model file. Ask for a lower "
            f"order, or put in numbers with NAME=VALUE. A sweep needs no formula."
        ) from None
    except (OutOfTime, TimeoutError):
        reason = f"none was found within the --time-limit of {seconds:g} s"
    except NoClosedForm as error:
        reason = str(error)
    except ZeroDivisionError:
        reason = "it divides by zero, so the series does not exist"
    except RecursionError:
        reason = "the expressions are nested too deeply"
    done = min(done, order)
    lower = f" Up to --order {done - 1} there is one." * bool(done)
    raise RunError(
        f"{where}: no closed form for the term of order {done}: {reason}.{lower} {_NUMERICALLY}"
    )


def _in_background(work: Callable[[], Transcript]) -> Future[Transcript]:
    """SymPy cannot be interrupted, but a daemon thread can be left behind."""
    future: Future[Transcript] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
