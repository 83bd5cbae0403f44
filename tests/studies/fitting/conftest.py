import re
import shlex
import warnings
from itertools import count

import pytest

from atolab import InputError
from studies import fit

ADVICE = re.compile(r"""--(column|where|working-hours|date-order) ("[^"]*"|'[^']*'|[^\s;,]+)""")


@pytest.fixture
def write(tmp_path):
    """Writes text to a new file. In a log, ` | ` ends a line."""
    numbers = count()

    def write(text, suffix=".csv"):
        path = tmp_path / f"file{next(numbers)}{suffix}"
        path.write_text(text.replace(" | ", "\n") + "\n", "utf-8")
        return path

    return write


@pytest.fixture
def fitted(write):
    """Fits logs and a base system that are given as text, per day. Warnings join the notes, as `said`."""

    def fitted(orders=None, base=None, **options):
        logs = {kind: write(options.pop(kind)) for kind in ("production", "purchases") if kind in options}
        if base is None:
            options.setdefault("time_unit", "day")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = fit(orders and write(orders), system=base and write(base, ".toml"), **logs, **options)
        assert {type(each.message).__name__ for each in caught} <= {"AtolabWarning"}
        vars(result)["said"] = "\n".join([*(str(each.message) for each in caught), *result.notes])
        vars(result)["units"] = {e.name: e.rate * (e.mean_order_size or 1) for e in result.estimates}
        return result

    return fitted


@pytest.fixture
def advised(fitted):
    """Fits with the options that the error or the notes of a first try advise, taking the `nth` of each message."""

    def advised(*arguments, about, nth=(0,), **options):
        try:
            message = next(line for line in fitted(*arguments, **options).said.splitlines() if re.search(about, line))
        except InputError as error:
            message = str(error)
        assert re.search(about, message), message
        for flag, value in (ADVICE.findall(message)[i] for i in nth):
            (value,) = shlex.split(value)
            if flag in ("column", "where"):
                key = "columns" if flag == "column" else flag
                options[key] = [*options.get(key, ()), value]
            else:
                options[flag.replace("-", "_")] = value.split("|")[0]
        return fitted(*arguments, **options)

    return advised
