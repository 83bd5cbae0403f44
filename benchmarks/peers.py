"""Other MDP solvers on a box of states. Each returns the optimal cost and the seconds since it called `start`.

Every peer gets a relative tolerance of 1e-6 and only the actions that the paper's theorems leave open; with products,
any classes may be served. Orders are of one unit. Storm's time covers parsing, building and solving. The others' time
leaves out the making of their matrices, which is our code.
"""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from atolab import System

TOLERANCE = 1e-6
Start = Callable[[], float]  # starts the clock, and reads it


class Box(NamedTuple):
    """Net stock from `low` (0 with lost sales) to `high`. `cost` is roughly the optimum, for absolute tolerances."""

    system: System
    low: int
    high: tuple[int, ...]
    cost: float

    @property
    def pace(self) -> float:
        return float(self.system.production_rates.sum() + self.system.arrival_rates.sum())

    def services(self) -> list[tuple[bool, ...]]:
        """Which classes may be served together. Where orders are kits, the first few, as the dearest come first."""
        n = len(self.system.classes)
        if self.system.orders_are_kits:
            return [tuple(i < count for i in range(n)) for count in range(1, n + 1)]
        return list(itertools.product((False, True), repeat=n))

    def actions(self) -> Iterator[tuple[tuple[int, ...], tuple[bool, ...]]]:
        """Which facilities run, and which classes are served."""
        return itertools.product(itertools.product((0, 1), repeat=len(self.high)), self.services())

    def states(self) -> np.ndarray:
        return np.indices([top - self.low + 1 for top in self.high]).reshape(len(self.high), -1).T + self.low

    def step(self, run: np.ndarray, served: tuple[bool, ...]) -> tuple[sparse.csr_matrix, np.ndarray]:
        """The uniformized transition matrix and the cost per step; `run` is by component, or by state too."""
        system, x = self.system, self.states()
        shape, rows, m = [top - self.low + 1 for top in self.high], np.arange(len(x)), len(self.high)
        backlog = np.maximum(0, -x.min(axis=1))
        cost = (x + backlog[:, None]) @ [c.unit_costs[0] for c in system.components]
        cost = cost + backlog * system.shortage_costs[0]
        targets = [np.minimum(x + np.eye(m, dtype=int)[k] * run, self.high) for k in range(m)]
        for orders, parts, wanted in zip(system.classes, system.parts, served, strict=True):
            taken = system.backorders | (x >= parts).all(axis=1) & wanted
            targets.append(np.maximum(x - taken[:, None] * parts, self.low))
            cost = cost + ~taken * orders.arrival_rate * orders.shortage_cost
        columns = np.concatenate([np.ravel_multi_index((target - self.low).T, shape) for target in targets])
        chances = np.repeat(np.append(system.production_rates, system.arrival_rates) / self.pace, len(x))
        return sparse.csr_matrix((chances, (np.tile(rows, len(targets)), columns)), (len(x), len(x))), cost / self.pace


def _prism(box: Box, joint: bool) -> str:
    """With `joint`, a step takes all decisions at once. Otherwise one step draws an event and the next decides."""
    system, m = box.system, len(box.high)
    names = [f"x{k}" for k in range(m)]
    least = f"min({', '.join(names)}, 1)"
    backlog = f"max(0, -{least})"
    rate = " + ".join(f"{c.unit_costs[0]}*({x} + {backlog})" for c, x in zip(system.components, names, strict=True))
    rate += f" + {system.shortage_costs[0]}*{backlog}"
    chances = [f"{value}/{box.pace}" for value in (*system.production_rates, *system.arrival_rates)]
    chances[-1] = f"(1 - {' - '.join(chances[:-1])})"
    make = [f"({x}'=min({x} + 1, {top}))" for x, top in zip(names, box.high, strict=True)]
    bills = [[(x, units) for x, units in zip(names, row, strict=True) if units] for row in system.parts]
    take = [" & ".join(f"({x}'=max({x} - {units}, {box.low}))" for x, units in bill) for bill in bills]
    if system.orders_are_kits:
        has = ["true" if system.backorders else f"{least} > 0"] * len(bills)
        guards = {(False,) * len(bills): f"!({has[0]})"} | dict.fromkeys(box.services(), has[0])
    else:
        has = [" & ".join(f"{x} >= {units}" for x, units in bill) for bill in bills]
        guards = {served: " & ".join(itertools.compress(has, served)) or "true" for served in box.services()}
    lines = [f"{x} : [{box.low}..{top}] init 0;" for x, top in zip(names, box.high, strict=True)]
    rewards = [f"true : {rate};"]
    if joint:
        for run, (label, served) in itertools.product(itertools.product((0, 1), repeat=m), enumerate(guards)):
            updates = [make[k] if run[k] else "true" for k in range(m)]
            updates += [update if wanted else "true" for update, wanted in zip(take, served, strict=True)]
            outcomes = " + ".join(map(":".join, zip(chances, updates, strict=True)))
            lines.append(f"[s{label}] {guards[served]} -> {outcomes};")
        lost = ~np.array(list(guards)) @ (system.arrival_rates * system.shortage_costs)
        rewards += [f"[s{label}] true : {cost};" for label, cost in enumerate(lost) if cost]
    else:
        lines.append(f"e : [0..{len(chances)}] init 0;")
        lines.append("[] e=0 -> " + " + ".join(f"{chance}:(e'={i + 1})" for i, chance in enumerate(chances)) + ";")
        for k in range(m):
            lines += [f"[] e={k + 1} -> {make[k]} & (e'=0);", f"[] e={k + 1} -> (e'=0);"]
        for i, orders in enumerate(system.classes):
            lines.append(f"[] e={m + i + 1} & {has[i]} -> {take[i]} & (e'=0);")
            only_if_short = f" & !({has[i]})" if i == 0 and system.orders_are_kits else ""
            lines.append(f"[lose{i}] e={m + i + 1}{only_if_short} -> (e'=0);")
            rewards.append(f"[lose{i}] true : {2 * box.pace * orders.shortage_cost};")
    return "\n".join(["mdp", "module ato", *lines, "endmodule", 'rewards "c"', *rewards, "endrewards"])


def storm(box: Box, start: Start, joint: bool) -> tuple[float, float]:
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "system.nm"
        path.write_text(_prism(box, joint))
        began = start()
        program = stormpy.parse_prism_program(path)
        question = stormpy.parse_property('R{"c"}min=? [LRA]', program)
        model = stormpy.build_model(program, question)
        result = stormpy.model_checking(model, question, only_initial_states=True)
        return float(result.get_value(model.initial_states[0])), time.perf_counter() - began


@lru_cache(maxsize=1)
def _matrices(box: Box) -> tuple[list[sparse.csr_matrix], np.ndarray]:
    steps = [box.step(np.array(run), served) for run, served in box.actions()]
    return [matrix for matrix, _ in steps], -np.column_stack([cost for _, cost in steps])


@lru_cache(maxsize=1)
def nested_lists(box: Box) -> tuple[list, list]:
    """The chances and the next states, by state and action. Making them takes longer than solving, so they are kept."""
    rows = [matrix.tolil() for matrix in _matrices(box)[0]]
    chances, columns = (zip(*(getattr(each, part) for each in rows), strict=True) for part in ("data", "rows"))
    return list(map(list, chances)), list(map(list, columns))


def mdpsolver(box: Box, start: Start, algorithm: str, parallel: bool) -> tuple[float, float]:
    import mdpsolver

    matrices, rewards = _matrices(box)
    chances, columns = nested_lists(box)
    listed, model = rewards.tolist(), mdpsolver.model()
    began = start()
    model.mdp(rewards=listed, tranMatProbs=chances, tranMatColumns=columns)
    model.solve(algorithm, TOLERANCE * box.cost / box.pace, criterion="average", parallel=parallel)
    seconds, values = time.perf_counter() - began, np.array(model.getValueVector())
    gain = np.max([rewards[:, a] + matrix @ values for a, matrix in enumerate(matrices)], axis=0) - values
    return float(-np.median(gain) * box.pace), seconds


def toolbox(box: Box, start: Start) -> tuple[float, float]:
    import mdptoolbox

    matrices, rewards = _matrices(box)
    mdptoolbox.mdp._util.check = lambda *_: None  # its check of the input makes dense matrices
    solver = mdptoolbox.mdp.RelativeValueIteration(matrices, rewards, TOLERANCE * box.cost / box.pace, 10**8)
    began = start()
    solver.run()
    return float(-solver.average_reward * box.pace), time.perf_counter() - began


SETTINGS: dict[str, Callable[[Box, Start], tuple[float, float]]] = {
    "Storm, joint actions": partial(storm, joint=True),
    "Storm, event by event": partial(storm, joint=False),
    "mdpsolver, modified policy iteration": partial(mdpsolver, algorithm="mpi", parallel=False),
    "mdpsolver, modified policy iteration, parallel": partial(mdpsolver, algorithm="mpi", parallel=True),
    "mdpsolver, value iteration": partial(mdpsolver, algorithm="vi", parallel=False),
    "pymdptoolbox": toolbox,
}
