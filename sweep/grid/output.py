"""The [output] and [reduce] tables of a sweep file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Output:
    """What is kept of the results."""

    variables: tuple[str, ...] | None = None  # None for the usual ones
    float32: bool = False
    compression: bool = False
    reduced: tuple[str, ...] = ()  # dimensions; they are the grid's last
    threshold: float = 0.01
