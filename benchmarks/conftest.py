from pathlib import Path

import pytest

from benchmarks.workloads import Workload


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--scale", type=int, default=18, help="the graphs have 2**SCALE vertices (default: 18)")
    parser.addoption("--data", type=Path, help="keep the workloads in this folder")


@pytest.fixture(scope="session")
def data(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Path:
    return request.config.getoption("--data") or tmp_path_factory.mktemp("data")


@pytest.fixture(scope="session", params=["kron", "grid"])
def workload(request: pytest.FixtureRequest, data: Path) -> Workload:
    return Workload(f"{request.param}{request.config.getoption('--scale')}", data)
