"""Collects scenarios and records as tests. It does nothing unless pytest is given --netopt."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from netopt.cli.flags import RUNTIMES


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("netopt")
    group.addoption("--netopt", action="store_true", help="collect netopt scenarios and records as tests")
    group.addoption(
        "--netopt-runtime",
        action="append",
        choices=RUNTIMES,
        help="run them on this; may be repeated (default: tasks)",
    )


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if not parent.config.getoption("netopt"):
        return None
    from netopt.api.replay import is_part_of_record, is_scenario
    from netopt.records.layout import MANIFEST

    if file_path.name == MANIFEST or (is_scenario(file_path) and not is_part_of_record(file_path.parent)):
        return Case.from_parent(parent, path=file_path)
    return None


class Case(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        for runtime in dict.fromkeys(self.config.getoption("netopt_runtime") or ["tasks"]):
            yield Replay.from_parent(self, name=runtime)


class Replay(pytest.Item):
    """Named after its runtime."""

    def runtest(self) -> None:
        from netopt.api.replay import find_cases, replay_one

        outcome = replay_one(find_cases(self.path)[0], self.name)
        if not outcome.passed:
            pytest.fail(outcome.detail, pytrace=False)

    def reportinfo(self) -> tuple[Path, Any, str]:
        return self.path, None, f"{self.path.name} on {self.name}"
