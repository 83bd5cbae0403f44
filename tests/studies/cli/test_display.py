import io
import math
import sys
from decimal import ROUND_CEILING, ROUND_FLOOR

import pytest

from atolab import Progress
from studies.cli.answer import Answer, TextTable
from studies.cli.formats import estimate, number, percent
from studies.cli.memory import parse_size
from studies.cli.progress import Meter
from studies.cli.terminal import deliver


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (number(1234.56789), "1,234.57"),
        (number(2.5, 4), "2.500"),
        (number(1.2345678e-9, 3), "1.23e-9"),
        (number(0.9999999, 3, ROUND_FLOOR), "0.999"),
        (number(1.0000001, 3, ROUND_CEILING), "1.01"),
        (number(math.inf), "infinite"),
        (estimate(188.2049, 0.2871), "188.20 ± 0.29"),
        (estimate(1_234_567, 4_321), "1,234,600 ± 4,300"),
        (estimate(-0.001, 0.5), "0.00 ± 0.50"),
        (estimate(1.23456e-20, 2.1e-22), "1.235e-20 ± 2.1e-22"),
        (estimate(4.0, math.nan), "4.00000"),
        (percent(0.999999), ">99.99%"),
        (percent(1.0), "100.00%"),
        (percent(0.5, 0.0123), "50.0% ± 1.2%"),
    ],
)
def test_numbers(shown, expected):
    assert shown == expected


def test_sizes():
    assert [parse_size(text) for text in ("4G", "1.5 gb", "512MiB", "2097152")] == [2**32, 1.5 * 2**30, 2**29, 2**21]


def test_a_wide_table_is_split_and_loses_no_digit(capsys):
    values = [f"{1e9 + i:,.3f}" for i in range(30)]
    deliver(Answer({}, [TextTable(["name", *map(str, range(30))], [["row", *values]])]), [])
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 120
    assert [word for line in lines if line.startswith("row") for word in line.split()[1:]] == values


def test_what_the_terminal_cannot_show_is_escaped(monkeypatch):
    screen = io.TextIOWrapper(io.BytesIO(), "ascii", newline="\n")
    monkeypatch.setattr(sys, "stdout", screen)
    deliver(Answer({}, ["\x1b[2J", TextTable(["name", "cost"], [["板", "1 ± 2"]])]), [])
    assert screen.buffer.getvalue() == b"\\x1b[2J\n\nname        cost\n----------------\n\\u677f   1 +/- 2\n"


def test_time_remaining_counts_only_this_runs_progress(capsys):
    meter = Meter(iter([0, 0, 20, 21]).__next__)
    for fraction in (0.5, 0.6, 0.7):
        meter(Progress("computing", "cells", fraction))
    assert capsys.readouterr() == ("", "0:20 computing 60%, about 1:20 left: cells\n")


def test_a_device_that_only_claims_to_be_a_terminal_gets_plain_lines(monkeypatch, tmp_path):
    """As `2>NUL` does on Windows."""
    with (tmp_path / "nul").open("w") as device, monkeypatch.context() as patch:
        patch.setattr(device, "isatty", lambda: True)
        patch.setattr(sys, "stderr", device)
        Meter(iter([0, 5]).__next__)(Progress("computing", "cells", None))
        assert deliver(Answer({}), []) == 0
    assert (tmp_path / "nul").read_text() == "0:05 computing: cells\n"
