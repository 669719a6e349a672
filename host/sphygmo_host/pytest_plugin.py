"""The fixture `sphygmo_bench`. pytest loads this at every start, so the bench itself is imported only when used."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from sphygmo_host.bench.api import BenchResult


@pytest.fixture
def sphygmo_bench(request: pytest.FixtureRequest) -> Callable[..., "BenchResult"]:
    """Call it like `sphygmo_host.run_bench`. It fails the test if a check fails, and adds the figures to JUnit."""
    from sphygmo_host.bench.api import run_bench

    def bench(*records: Any, **settings: Any) -> "BenchResult":
        result = run_bench(*records, **settings)
        request.node.user_properties += [(name, value) for name, value in vars(result).items() if name != "failures"]
        if not result.passed:
            pytest.fail("\n".join(result.failures), pytrace=False)
        return result

    return bench
