"""Any text as LaTeX that shows it, and that compiles without a package."""

import re
import unicodedata

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma"
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = f"{_LOWER} tau upsilon phi chi psi omega {_UPPER}".split()

_MATH = {"−": "-", "×": r"\times", "·": r"\cdot", "±": r"\pm", "≤": r"\leq", "≥": r"\geq"}
_MATH |= {"≈": r"\approx", "≠": r"\neq", "∞": r"\infty", "→": r"\to", "°": r"^\circ", "′": "'"}
_MATH |= {"<": "<", ">": ">", "|": "|", "\\": r"\backslash", "{": r"\{", "}": r"\}"}
_TEXT = {sign: "\\" + sign for sign in "#$%&_"} | {"[": "{[}", "]": "{]}", "*": "{*}"}
_TEXT |= {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''", "`": "{`}"}
_TEXT |= {"–": "--", "—": "---", "‘": "{`}", "’": "'", "“": "{``}", "”": "''", "…": r"\ldots{}"}
_TEXT |= {letter: letter for letter in "ßæÆœŒøØłŁ"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "₀₁₂₃₄₅₆₇₈₉₊₋"
_DIGITS = str.maketrans(_RAISED + _LOWERED, 2 * "0123456789+-")

_ATOM = rf"(?:[A-Za-z0-9]|\\(?:{'|'.join(GREEK)}|varepsilon|varphi|infty)(?![A-Za-z]))"
_SCRIPT = rf"(?:{_ATOM}|\{{(?:{_ATOM}|[-+*,]|\\mathrm\{{[A-Za-z0-9]+\}})+\}})"
_SYMBOL = rf"(?:{_ATOM}|\\mathrm\{{[A-Za-z0-9]+\}})(?:_{_SCRIPT})?(?:\^{_SCRIPT})?"
_PLAIN_MATH = re.compile(rf"(\$(?:{_SYMBOL}|[-+/=(), ])+\$)")


def greek_command(letter: str) -> str:
    """The name of its command, or ''."""
    words = unicodedata.name(unicodedata.normalize("NFKC", letter)[0], "").split()
    name = "".join(words[-1:]).replace("LAMDA", "LAMBDA")
    name = name.lower() if letter.islower() else name.title()
    return name if words[:1] == ["GREEK"] and name in GREEK else ""


def text_latex(text: str) -> str:
    r"""Only a formula of letters, subscripts and powers, such as $\phi_s^2$, is taken as one. A
    character that LaTeX's own fonts lack is written as its code, U+6C34."""
    pieces = _PLAIN_MATH.split(unicodedata.normalize("NFC", text))
    pattern = f"[{_RAISED}]+|[{_LOWERED}]+|(?s:.)"
    return "".join(
        piece if k % 2 else re.sub(pattern, lambda found: _character(found[0]), piece)
        for k, piece in enumerate(pieces)
    )


def portable(math: str) -> str:
    """A formula whose names hold any letters, as LaTeX that compiles."""
    return re.sub(r"[^\x00-\x7f]", lambda found: rf"{{\mbox{{{text_latex(found[0])}}}}}", math)


def _character(sign: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", sign))
    if sign[0] in _RAISED + _LOWERED:
        return f"${'^' if sign[0] in _RAISED else '_'}{{{sign.translate(_DIGITS)}}}$"
    if sign in _TEXT:
        return _TEXT[sign]
    if command := _MATH.get(sign) or greek_command(sign) and "\\" + greek_command(sign):
        return f"${command}$"
    if sign.isspace() or not sign.isprintable():
        return " "
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return sign if sign.isascii() else f"{{[U+{ord(sign):04X}]}}"
