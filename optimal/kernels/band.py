"""LU factors of `stop * I - Q` for a `Chain` with generator `Q`, by the method of Grassmann, Taksar and Heyman.

Each pivot is a sum of rates, never a difference, so the factors keep their relative accuracy however small `stop` is;
LAPACK's banded solver does not. Row `i` of `band` holds the columns from `i - back` on: the multipliers, the pivot,
then the rates to later states, of which the first `reach[i]` may be non-zero, and `SPARE` zeros.
"""

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import kernel

SPARE = 12
_U = np.uint64  # unsigned indices need no wrap-around check, so the loop vectorises


@kernel
def factor(
    moves: Ints,
    down: Ints,
    served: Floats,
    mu: Floats,
    stop: float,
    band: Floats,
    back: int,
    reach: Ints,
    leaving: Floats,
    begin: int,
    end: int,
) -> None:
    """Factor the rows `begin:end` into `band`. `leaving` keeps each row's rate out of the chain."""
    width, cells = band.shape[1], band.reshape(band.size)
    row = np.zeros(width + SPARE)
    for i in range(begin, end):
        out, last = stop, i
        for k in range(len(mu)):
            j = moves[i, k]
            if j < 0:
                out += mu[k]
            else:
                row[back + j - i] += mu[k]
                last = max(last, j)
        if down[i] < 0:
            out += served[i]
        elif served[i] > 0:
            row[back + down[i] - i] += served[i]
            for j in range(down[i], i, 4):
                # Take out up to four earlier rows at once: first from their own columns, then from all the rest.
                size, at, far = min(4, i - j), back + j - i, j
                for b in range(size):
                    share = row[at + b] / band[j + b, back]
                    row[at + b] = share = share if share > 1e-200 else 0.0  # keeps clear of slow, denormal numbers
                    out += share * leaving[j + b]
                    far = max(far, j + b + reach[j + b]) if share > 0 else far
                    for t in range(1, size - b):
                        row[at + b + t] += share * band[j + b, back + t]
                last = max(last, far)
                s0, s1, s2, s3 = row[at], row[at + 1] * (size > 1), row[at + 2] * (size > 2), row[at + 3] * (size > 3)
                into, first, skip = _U(at + size), _U(j * width + back + size), _U(width - 1)
                second = first + skip * _U(size > 1)
                third = second + skip * _U(size > 2)
                fourth = third + skip * _U(size > 3)
                for t in range(_U(max(0, far - j - size + 8) & -8)):  # whole vector registers
                    row[into + t] += (
                        s0 * cells[first + t] + s1 * cells[second + t] + s2 * cells[third + t] + s3 * cells[fourth + t]
                    )
        leaving[i], reach[i] = out, last - i
        for t in range(last - i):
            out += row[back + 1 + t]
        row[back] = out
        for t in range(width):
            band[i, t], row[t] = row[t], 0.0


@kernel
def solve(band: Floats, back: int, reach: Ints, x: Floats) -> None:
    """Overwrite `x` with the expected total of the rates `x` until the chain stops, by starting state."""
    n = len(x)
    for i in range(n):
        count, total = min(back, i), x[i]
        shares, earlier = band[i, back - count : back], x[i - count : i]
        for t in range(count):
            total += shares[t] * earlier[t]
        x[i] = total
    for i in range(n - 1, -1, -1):
        rates, later, total = band[i, back + 1 :], x[i + 1 :], x[i]
        for t in range(reach[i]):
            total += rates[t] * later[t]
        x[i] = total / band[i, back]


@kernel
def solve_transposed(band: Floats, back: int, reach: Ints, x: Floats) -> None:
    """Overwrite the starting distribution `x` with the expected time in each state until the chain stops."""
    n = len(x)
    for i in range(n):
        x[i] /= band[i, back]
        rates, later, time = band[i, back + 1 :], x[i + 1 :], x[i]
        for t in range(reach[i]):
            later[t] += time * rates[t]
    for i in range(n - 1, -1, -1):
        count = min(back, i)
        shares, earlier, time = band[i, back - count : back], x[i - count : i], x[i]
        for t in range(count):
            earlier[t] += time * shares[t]
