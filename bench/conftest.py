"""Collects each benchmark's ratios, prints them as tables, and keeps them in bench/results."""

import json
from collections import defaultdict

import pytest

from .common import RESULTS, machine, markdown

TABLES = defaultdict(list)


@pytest.fixture
def record(request, benchmark):
    def add(row):
        benchmark.extra_info.update(row)
        TABLES[request.node.originalname.removeprefix("test_")].append(row)

    return add


def pytest_terminal_summary(terminalreporter):
    RESULTS.mkdir(exist_ok=True)
    terminalreporter.section(machine())
    for name, rows in TABLES.items():
        (RESULTS / f"{name}.json").write_text(json.dumps(rows, indent=1))
        terminalreporter.write_line(f"\n{name}\n{markdown(rows)}")
