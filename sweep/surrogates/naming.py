"""The file of a surrogate: its language, its function's name, and whether it may be written."""

import builtins
import keyword
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from sweep.disk import local_path
from sweep.errors import InputError
from sweep.files import spelt_out

MARK = "Written by `sweep surrogate`"  # near the top of each file
LANGUAGES = {".c": "c", ".f90": "fortran", ".py": "python"}
LONGEST_NAME = 48  # Fortran allows 63, and the module's name is longer

# A function of the C library would be replaced for the whole program. Fortran binds its name too.
_MATHS = """
    acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh drem erf erfc exp exp10 exp2
    expm1 fabs fdim finite floor fma fmax fmin fmod frexp gamma hypot ilogb isinf isnan j0 j1 jn
    ldexp lgamma llrint llround log log10 log1p log2 logb lrint lround modf nan nearbyint nextafter
    nexttoward pow remainder remquo rint round scalb scalbln scalbn significand sin sincos sinh
    sqrt tan tanh tgamma trunc y0 y1 yn cabs carg cimag conj creal
"""
_LIBRARY = """
    abort abs calloc clock close div exit fclose fopen fprintf free index labs main malloc memcpy
    memset open pipe printf puts rand random read remove rename signal signgam sleep strlen system
    time write
"""
_C = """
    asm auto break case char const continue default do double double_t else enum extern float
    float_t for fpclassify goto if inline int isfinite isnormal linux long register restrict return
    short signbit signed sizeof static struct switch typedef typeof union unix unsigned void
    volatile while bool true false INFINITY NAN HUGE_VAL
"""
_FORTRAN = """
    aint all allocated anint any associated c_double c_int c_int16_t c_int32_t c_int64_t ceiling
    char cmplx count dble digits dim dot_product epsilon exponent float fraction huge int
    iso_c_binding kind len logical matmul max maxloc maxval merge min minloc minval mod modulo
    nearest nint norm2 not null pack parity precision present product radix range rank real repeat
    reshape scale scan shape sign size spacing spread sum tiny transfer transpose trim unpack
    verify
"""
_PYTHON = "Any INPUTS NDArray NamedTuple OUTPUTS np numpy sweep typing"
_LINKED = {*_LIBRARY.split(), *(name + size for name in _MATHS.split() for size in ("", "f", "l"))}
_TAKEN = {
    "c": {*_LINKED, *_C.split()},
    "fortran": {*_LINKED, *_FORTRAN.split()},
    "python": {*keyword.kwlist, *dir(builtins), *_PYTHON.split()},
}


@dataclass(frozen=True)
class Target:
    path: Path
    language: str
    name: str


def target_at(output: str | os.PathLike[str], overwrite: bool) -> Target:
    """Raises InputError for a file that could not be written, or must not be."""
    if not isinstance(output, str | os.PathLike):
        raise InputError(f'output: must be a file name, as "pellet.c", not {output!r}.')
    path = local_path(output)
    language = LANGUAGES.get(path.suffix.lower())
    if language is None:
        raise InputError(f"{path}: must end in .c, .f90 or .py, which sets the language.")
    name = _function_name(path.stem)
    if (name.lower() if language == "fortran" else name) in _TAKEN[language]:
        raise InputError(
            f"{path}: the function is named after the file, and {name} means something else in "
            f"{language.title()}. Choose another name, as {name}_fit{path.suffix}."
        )
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it, or choose another.")
    if path.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written. Choose another output.")
    if path.exists() and not overwrite and not _is_surrogate(path):
        raise InputError(
            f"{path}: exists, and is no surrogate. Add --overwrite (in Python, overwrite=True) to "
            "replace it, or choose another output."
        )
    return Target(path, language, name)


def _function_name(stem: str) -> str:
    """It starts with a letter and does not end in _, which leaves such names to the templates."""
    letters = (spelt_out(c) if "α" <= c.lower() <= "ω" else c for c in stem)
    plain = unicodedata.normalize("NFKD", "".join(letters)).encode("ascii", "ignore").decode()
    name = re.sub(r"\W+", "_", plain).strip("_")
    return (name if name[:1].isalpha() else f"surrogate_{name}")[:LONGEST_NAME].rstrip("_")


def _is_surrogate(path: Path) -> bool:
    with path.open("rb") as file:
        return MARK.encode() in file.read(200)
