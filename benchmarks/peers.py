"""Other MDP solvers on a box of states. Each returns the optimal cost and the seconds since it called `start`.

Every peer gets a relative tolerance of 1e-6 and only the actions that the paper's theorems leave open. Storm's time
covers parsing, building and solving. The others' time leaves out the making of their matrices, which is our code.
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

    def actions(self) -> Iterator[tuple[tuple[int, ...], int]]:
        """Which facilities run, and how many of the classes, dearest first, are served."""
        running = itertools.product((0, 1), repeat=len(self.high))
        return itertools.product(running, range(1, len(self.system.classes) + 1))

    def states(self) -> np.ndarray:
        return np.indices([top - self.low + 1 for top in self.high]).reshape(len(self.high), -1).T + self.low

    def step(self, run: np.ndarray, served: int) -> tuple[sparse.csr_matrix, np.ndarray]:
        """The uniformized transition matrix and the cost per step; `run` is by component, or by state too."""
        system, x = self.system, self.states()
        shape, rows, m = [top - self.low + 1 for top in self.high], np.arange(len(x)), len(self.high)
        backlog = np.maximum(0, -x.min(axis=1))
        cost = (x + backlog[:, None]) @ [c.unit_costs[0] for c in system.components]
        cost = cost + backlog * system.shortage_costs[0]
        targets = [np.minimum(x + np.eye(m, dtype=int)[k] * run, self.high) for k in range(m)]
        for i, orders in enumerate(system.classes):
            taken = system.backorders | (x.min(axis=1) > 0) & (i < served)
            targets.append(np.maximum(x - taken[:, None], self.low))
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
    take = " & ".join(f"({x}'=max({x} - 1, {box.low}))" for x in names)
    kit = "true" if system.backorders else f"{least} > 0"
    lines = [f"{x} : [{box.low}..{top}] init 0;" for x, top in zip(names, box.high, strict=True)]
    rewards = [f"true : {rate};"]
    if joint:
        for run, served in itertools.product(itertools.product((0, 1), repeat=m), range(len(system.classes) + 1)):
            updates = [make[k] if run[k] else "true" for k in range(m)]
            updates += [take if i < served else "true" for i in range(len(system.classes))]
            outcomes = " + ".join(map(":".join, zip(chances, updates, strict=True)))
            lines.append(f"[s{served}] {kit if served else f'!({kit})'} -> {outcomes};")
        lost = np.cumsum((system.arrival_rates * system.shortage_costs)[::-1])[::-1]
        rewards += [f"[s{served}] true : {cost};" for served, cost in enumerate(lost)]
    else:
        lines.append(f"e : [0..{len(chances)}] init 0;")
        lines.append("[] e=0 -> " + " + ".join(f"{chance}:(e'={i + 1})" for i, chance in enumerate(chances)) + ";")
        for k in range(m):
            lines += [f"[] e={k + 1} -> {make[k]} & (e'=0);", f"[] e={k + 1} -> (e'=0);"]
        for i, orders in enumerate(system.classes):
            lines.append(f"[] e={m + i + 1} & {kit} -> {take} & (e'=0);")
            lines.append(f"[lose{i}] e={m + i + 1}{'' if i else f' & !({kit})'} -> (e'=0);")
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
