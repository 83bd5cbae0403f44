"""How long large files take: logs of a million rows, and a lookup table of two million states."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from atolab.files.delimited import write_csv
from benchmarks.rows import Row, table
from optimal import LookupPolicy, load_lookup
from studies.fitting import fit

ROWS = 1_000_000
RATE = 100.0


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _order_lines(path: Path, times: list[str], rng: np.random.Generator) -> Row:
    """A shop's export: about three lines an order, for 2,000 products, with one order in fifty cancelled."""
    orders = np.sort(rng.integers(0, ROWS // 3, ROWS))
    first = np.searchsorted(orders, orders)
    lines = pd.DataFrame(
        {
            "Order No": orders + 500_000,
            "Created at": [times[i][:19] for i in first],
            "SKU": np.char.add("P", (2_000 * rng.random(ROWS) ** 2).astype(int).astype(str)),
            "Qty": np.ceil(rng.lognormal(1, 1.5, ROWS)).astype(int),
            "Status": np.where(orders % 50, "shipped", "cancelled"),
        }
    )
    write_csv(lines, path)
    result, seconds = _timed(partial(fit, path, time_unit="hour"))
    units = sum(estimate.count * (estimate.mean_order_size or 0) for estimate in result.estimates)
    right = round(units) == lines["Qty"][lines["Status"] == "shipped"].sum()
    return Row(
        "fit a million order lines with quantities, of 2,000 products",
        "10 s",
        f"{seconds:.1f} s",
        right and seconds <= 10,
    )


def _logs(folder: Path) -> list[Row]:
    rng = np.random.default_rng(1)
    hours = rng.exponential(1 / RATE, ROWS).cumsum()
    stamps = np.datetime64("2025-01-01") + (hours * 3.6e6).astype("timedelta64[ms]")
    iso = np.datetime_as_string(stamps).tolist()
    forms = {
        "numbers": hours,
        "ISO dates with milliseconds and a zone": [f"{text}+01:00" for text in iso],
        "day/month/year dates": [f"{text[8:10]}/{text[5:7]}/{text[:4]} {text[11:19]}" for text in iso],
    }
    rows, path = [], folder / "orders.csv"
    for form, times in forms.items():
        write_csv(pd.DataFrame({"time": times, "class": rng.choice(["contract", "business", "web"], ROWS)}), path)
        result, seconds = _timed(partial(fit, path, time_unit="hour"))
        right = abs(sum(estimate.rate for estimate in result.estimates) / RATE - 1) < 0.005
        rows.append(Row(f"fit a million orders, {form}", "10 s", f"{seconds:.1f} s", right and seconds <= 10))
    rows.append(_order_lines(path, iso, rng))
    parts = rng.choice(["board", "chassis"], ROWS - 1)
    write_csv(pd.DataFrame({"component": parts, "start": iso[:-1], "end": iso[1:]}), path)
    result, seconds = _timed(partial(fit, production=path, time_unit="hour"))
    right = all(abs(estimate.rate / RATE - 1) < 0.01 for estimate in result.estimates)
    return [*rows, Row("fit a million units, start and end dates", "10 s", f"{seconds:.1f} s", right and seconds <= 10)]


def _lookups(folder: Path) -> list[Row]:
    states = np.indices((10, 10, 10, 10, 10, 20), np.int8).reshape(6, -1).T
    kits = states.min(axis=1, keepdims=True)
    policy = LookupPolicy(
        states, states < kits + 4, kits > [0, 2], component_names=list("abcdef"), class_names=["x", "y"]
    )
    rows = []
    for suffix in (".npz", ".csv"):
        path = folder / f"policy{suffix}"
        _, saving = _timed(partial(policy.save, path))
        loaded, loading = _timed(partial(load_lookup, path))
        measured = f"save {saving:.1f} s, load {loading:.1f} s"
        rows.append(Row(f"2 million states of 6 components, {suffix}", "identical", measured, loaded == policy))
    return rows


def measure() -> list[Row]:
    """A row per kind of file. A time counts only if the answer is right."""
    with tempfile.TemporaryDirectory() as folder:
        return _logs(Path(folder)) + _lookups(Path(folder))


if __name__ == "__main__":
    print(table(measure()))
