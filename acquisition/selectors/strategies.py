"""From a plan's [select] section to the selector that it names."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...sweeps.sweep import Structure, Sweep
from .grid import Grid
from .protocol import Selector
from .settings import SelectSettings

if TYPE_CHECKING:
    from ..plan import Limits


def make_selector(
    settings: SelectSettings,
    candidates: ArrayLike,
    *,
    frequency: ArrayLike,
    limits: Limits | None = None,
    open: Structure | None = None,
    short: Structure | None = None,
    prior: Sweep | None = None,
) -> Selector:
    """A selector over `candidates`, which are rows of (Vgs, Vds)."""
    return Grid(np.asarray(candidates, float).reshape(-1, 2))
