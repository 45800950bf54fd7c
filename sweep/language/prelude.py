"""The outermost scope: pi, and the functions of prelude.toml."""

import math
import tomllib
from functools import cache
from pathlib import Path

from sweep.expr.expression import ZERO, Node, number
from sweep.language.scope import Scope


@cache
def prelude() -> Scope:
    private = Scope(
        values={"_undefined": Node("/", (ZERO, ZERO))},
    )
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    for key, body in tomllib.loads(text).items():
        private.define(key, body, f"the built-in function {key}")
    return Scope(
        values={"pi": number(math.pi), "π": number(math.pi)},
        functions={name: f for name, f in private.functions.items() if not name.startswith("_")},
    )
