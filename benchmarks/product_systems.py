"""Invented systems with products, for the benchmarks of tuning."""

from dataclasses import replace

import numpy as np

from atolab import Component, CustomerClass, Product, System, random_products, shaped_system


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


def small_waiting(seed: int) -> System:
    """Waiting classes at loads of 0.4 to 0.6, in turn: N, W, M, one product, quantities, order sizes."""
    load, kind = 0.4 + 0.05 * (seed // 6 % 5), seed % 6
    if kind < 3:
        return replace(shaped_system("NWM"[kind], seed=seed, load=load), shortage="backorders")
    variety = [{"parts": 2}, {"max_quantity": 2}, {"max_order_size": 2}][kind - 3]
    return random_products(2, 2, seed=seed, load=load, shortage="backorders", **variety)


def bicycle_maker(shortage: str) -> System:
    """97 products of 10 to 40 out of 87 bought parts, whose prices differ a thousandfold and are held at 25% a year.

    Lead times are 10 to 60 days, and cheap parts go in up to 64 at a time. A lost unit costs 10% to 60% of the price of
    its parts, and a waiting one 0.3% to 2% a day.
    """
    rng, m, n = np.random.default_rng(0), 87, 97
    prices, popularity = 10 ** rng.uniform(0, 3, m), 0.03 + rng.uniform(0, 1, m) ** 2
    components = [
        Component(f"part {k}", holding_cost=0.25 * price / 365, lead_time=float(rng.integers(10, 61)))
        for k, price in enumerate(prices)
    ]
    quantities = np.where(prices < 10, rng.choice([1, 2, 4, 10, 36, 64], m), rng.choice([1, 1, 1, 2], m))
    takes = np.zeros((n, m), bool)
    for row in takes:
        row[rng.choice(m, rng.integers(10, 41), replace=False, p=popularity / popularity.sum())] = True
    takes[0] |= ~takes.any(axis=0)
    products, classes = [], []
    for i, row in enumerate(takes * quantities):
        products.append(Product(f"model {i}", {f"part {k}": int(row[k]) for k in np.flatnonzero(row)}))
        rate, share = (
            10 ** rng.uniform(-1.3, 0),
            rng.uniform(*((0.003, 0.02) if shortage == "backorders" else (0.1, 0.6))),
        )
        sizes = {1: 0.7, 2: 0.2, 5: 0.1}
        classes.append(CustomerClass(f"class {i}", rate, share * row @ prices, product=f"model {i}", order_size=sizes))
    return System(components, classes, shortage, "bicycle maker", "day", products=products)
