"""The pytest plugin. pytest loads it in every run, so it imports the simulators only on use."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from .simulate import Simulation


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "fetlab_sim(device, **options): the arguments of the fetlab_sim fixture's bench"
    )


@pytest.fixture
def fetlab_sim(request: pytest.FixtureRequest) -> Iterator[Simulation]:
    """A fresh simulated bench. Mark the test `fetlab_sim(...)` with fetlab.simulate's arguments."""
    from .simulate import simulate

    marker = request.node.get_closest_marker("fetlab_sim")
    arguments, options = (marker.args, marker.kwargs) if marker else ((), {})
    with simulate(*arguments, **options) as simulation:
        yield simulation
