"""Invented systems with products, from regimes so wide that base stocks may be 0 or several hundred."""

from dataclasses import replace

import numpy as np

from atolab import System, random_products


def wide_products(seed: int, shortage: str = "lost_sales") -> System:
    """Two or three components and products; a third with quantities of up to 3, and a third with lumpy orders.

    The busiest facility has a load of 0.3 to 1.2, or to 0.75 with backorders, and the others up to four times less.
    Holding costs lie up to 100 times apart. The dearest shortage costs 1 to 100,000 times the holding cost rate of its
    parts, and the others up to 30 times less. A tenth of a lumpy class's orders are for 4 to 20 units.
    """
    rng, waits = np.random.default_rng([seed, 14]), shortage == "backorders"
    m, n = 2 + seed % 2, 2 + seed // 2 % 2
    base = random_products(m, n, seed=seed, max_quantity=3 if seed % 3 == 1 else 1)
    holding = 10 ** rng.uniform(-1, 1, m)
    multiples = 10 ** (rng.uniform(0, 5) - rng.permutation(np.append(0, rng.uniform(0, 1.5, n - 1))))
    lumpy = (seed % 3 == 2) & (rng.permutation(n) < rng.integers(1, n + 1))
    classes = [
        replace(orders, shortage_cost=float(cost), order_size={1: 0.9, int(rng.integers(4, 21)): 0.1} if lumps else 1)
        for orders, cost, lumps in zip(base.classes, base.parts @ holding * multiples.clip(1), lumpy, strict=True)
    ]
    slack = rng.permutation(np.append(1, 4 ** rng.uniform(0, 1, m - 1) ** 2))
    rates = replace(base, classes=classes).demand_rates * slack / rng.uniform(0.3, 0.75 if waits else 1.2)
    components = [
        replace(part, production_rate=float(rate), holding_cost=float(cost))
        for part, rate, cost in zip(base.components, rates, holding, strict=True)
    ]
    return replace(base, components=components, classes=classes, shortage=shortage, name=f"wide products, seed {seed}")
