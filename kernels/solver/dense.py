"""Small dense systems, one in each lane. Each solver returns the sign of the determinant."""

from kernels.lanes import Lanes, Rows, inline, local, routine, spread, where
from kernels.solver.scheme import POINTS


@inline
def _flip(sign: Lanes, pivot: Lanes) -> Lanes:
    return where(pivot < 0, -sign, sign)


@routine
def reduce_rows(matrix: Rows, size: int, width: int, pivoting: bool) -> Lanes:
    """Turn the row-major [A B] into [. A^-1 B] by Gauss-Jordan elimination."""
    sign = spread(1)
    for k in range(size):
        row = matrix + k * width
        for r in range(k + 1, size if pivoting else 0):
            other = matrix + r * width
            swap = abs(other[k]) > abs(row[k])
            sign = where(swap, -sign, sign)
            for c in range(k, width):
                row[c], other[c] = where(swap, other[c], row[c]), where(swap, row[c], other[c])
        sign = _flip(sign, row[k])
        inverse = 1 / row[k]
        for c in range(k + 1, width):
            row[c] *= inverse
        for r in range(size):
            if r != k:
                other = matrix + r * width
                for c in range(k + 1, width):
                    other[c] -= other[k] * row[c]
    return sign


@inline
def _factor(block: Rows, height: int, lu: Rows) -> Lanes:
    """LU factors of a block, by columns, with reciprocals on the diagonal."""
    sign = spread(1)
    for j in range(POINTS):
        for k in range(POINTS):
            lu[j * POINTS + k] = block[j * height + k]
    for p in range(POINTS):
        sign = _flip(sign, lu[p * POINTS + p])
        lu[p * POINTS + p] = 1 / lu[p * POINTS + p]
        for k in range(POINTS):
            if k > p:
                lu[p * POINTS + k] *= lu[p * POINTS + p]
                for j in range(POINTS):
                    if j > p:
                        lu[j * POINTS + k] -= lu[p * POINTS + k] * lu[j * POINTS + p]
    return sign


@inline
def _solve(lu: Rows, column: Rows) -> None:
    x = local(POINTS)
    for k in range(POINTS):
        x[k] = column[k]
        for j in range(POINTS):
            if j < k:
                x[k] -= lu[j * POINTS + k] * x[j]
    for k in range(POINTS - 1, -1, -1):
        for j in range(POINTS - 1, -1, -1):
            if j > k:
                x[k] -= lu[j * POINTS + k] * x[j]
        x[k] *= lu[k * POINTS + k]
        column[k] = x[k]


@routine
def _subtract_product(target: Rows, block: Rows, source: Rows, height: int, count: int) -> None:
    """target -= block @ source, for `count` columns."""
    total = local(POINTS)
    for c in range(count):
        for k in range(POINTS):
            total[k] = target[c * height + k]
        for j in range(POINTS):
            for k in range(POINTS):
                total[k] -= block[j * height + k] * source[c * height + j]
        for k in range(POINTS):
            target[c * height + k] = total[k]


@routine
def reduce_blocks(matrix: Rows, m: int, sides: int) -> Lanes:
    """Turn the column-major [B A] into [A^-1 B .], for A of m by m blocks and B of `sides` columns.

    There is no pivoting: A is a cell's collocation matrix, which is close to the identity on a
    fine mesh, and Newton's next step makes up for a digit lost on a coarse one.
    """
    height = m * POINTS
    sign = spread(1)
    lu = local(36)
    for f in range(m - 1, -1, -1):
        before = sides + f * POINTS
        pivot = matrix + before * height
        sign *= _factor(pivot + f * POINTS, height, lu)
        for c in range(before):
            _solve(lu, matrix + (c * height + f * POINTS))
        for g in range(f):
            _subtract_product(
                matrix + g * POINTS, pivot + g * POINTS, matrix + f * POINTS, height, before
            )
    for f in range(1, m):
        for g in range(f):
            block = matrix + ((sides + g * POINTS) * height + f * POINTS)
            _subtract_product(matrix + f * POINTS, block, matrix + g * POINTS, height, sides)
    return sign
