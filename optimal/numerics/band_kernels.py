"""LU factors of `stop * I - Q` for a `Chain` with generator `Q`, by the method of Grassmann, Taksar and Heyman.

Each pivot is a sum of rates, never a difference, so the factors keep their relative accuracy however small `stop` is;
LAPACK's banded solver does not. Row `i` of `band` holds the columns from `i - back` on: the multipliers, one over the
pivot, then the rates to later states, of which the first `reach[i]` may be non-zero, and `SPARE` zeros.
"""

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import inline, kernel

SPARE = 12  # the loop over four rows reads whole vector registers, and so up to this far past a row's end
_U = np.uint64  # unsigned indices need no wrap-around check, so the loop vectorises
_ONE, _TWO, _THREE = _U(1), _U(2), _U(3)


@inline
def _share(rate: float, time: float) -> float:
    return rate * time if rate * time > 1e-200 else 0.0  # keeps clear of slow, denormal numbers


@kernel
def factor(
    moves: Ints,
    down: Ints,
    served: Floats,
    mu: Floats,
    which: Ints | None,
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
    row, skip = np.zeros(width + SPARE), _U(width - 1)
    for i in range(begin, end):
        out, last = stop, i
        for k in range(moves.shape[1]):
            j, rate = moves[i, k], mu[k if which is None else which[i, k]]  # `link_rate` would count references here
            if j < 0:
                out += rate
            else:
                row[back + j - i] += rate
                last = max(last, j)
        first = i
        for k in range(down.shape[1]):
            if down[i, k] < 0:
                out += served[i, k]
            elif served[i, k] > 0:
                row[back + down[i, k] - i] += served[i, k]
                first = min(first, down[i, k])
        if first < i:
            # Take out four earlier rows at once: first from their own columns, then from all the rest.
            single = (i - first) % 4
            for j in range(first, first + single):
                at, pivot = _U(back + j - i), _U(j * width + back)
                row[at] = share = _share(row[at], cells[pivot])
                out, last = out + share * leaving[j], max(last, j + reach[j])
                for t in range(_ONE, _U(reach[j] + 1)):
                    row[at + t] += share * cells[pivot + t]
            for j in range(first + single, i, 4):
                at, a = _U(back + j - i), _U(j * width + back)
                b, c, d = a + skip, a + skip + skip, a + skip + skip + skip  # these rows, at the first one's pivot
                s0 = _share(row[at], cells[a])
                s1 = _share(row[at + _ONE] + s0 * cells[a + _ONE], cells[b + _ONE])
                s2 = _share(row[at + _TWO] + s0 * cells[a + _TWO] + s1 * cells[b + _TWO], cells[c + _TWO])
                left = row[at + _THREE] + s0 * cells[a + _THREE] + s1 * cells[b + _THREE] + s2 * cells[c + _THREE]
                s3 = _share(left, cells[d + _THREE])
                row[at], row[at + _ONE], row[at + _TWO], row[at + _THREE] = s0, s1, s2, s3
                if s0 + s1 + s2 + s3 == 0:
                    continue
                out += s0 * leaving[j] + s1 * leaving[j + 1] + s2 * leaving[j + 2] + s3 * leaving[j + 3]
                far = max(reach[j], reach[j + 1] + 1, reach[j + 2] + 2, reach[j + 3] + 3)
                last = max(last, j + far)
                for t in range(_U(4), _U(4 + (far + 4 & -8))):  # whole vector registers
                    row[at + t] += s0 * cells[a + t] + s1 * cells[b + t] + s2 * cells[c + t] + s3 * cells[d + t]
        leaving[i], reach[i] = out, last - i
        for t in range(last - i):
            out += row[back + 1 + t]
        row[back] = 1 / out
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
        x[i] = total * band[i, back]


@kernel
def solve_transposed(band: Floats, back: int, reach: Ints, x: Floats) -> None:
    """Overwrite the starting distribution `x` with the expected time in each state until the chain stops."""
    n = len(x)
    for i in range(n):
        x[i] *= band[i, back]
        rates, later, time = band[i, back + 1 :], x[i + 1 :], x[i]
        for t in range(reach[i]):
            later[t] += time * rates[t]
    for i in range(n - 1, -1, -1):
        count = min(back, i)
        shares, earlier, time = band[i, back - count : back], x[i - count : i], x[i]
        for t in range(count):
            earlier[t] += time * shares[t]
