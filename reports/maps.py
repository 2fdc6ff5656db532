"""Quantities over the bias plane. A cell shows its nearest bias, so no value is invented."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..circuits.smallsignal import UNITS
from ..extraction.result import BiasModel, SmallSignalModel, Value
from ..sweeps.sweep import Floats, Sweep
from .pairing import Cores
from .units import engineering

RASTER = 90


def cells(sweep: Sweep) -> dict[str, Any] | None:
    """The axes of a raster, and for each cell its row of the sweep, or -1 far from any."""
    rows = np.flatnonzero(np.isfinite(sweep.vgs) & np.isfinite(sweep.vds))
    if np.any(sweep.usable[rows]):
        rows = rows[sweep.usable[rows]]
    biases = np.column_stack([sweep.vgs[rows], sweep.vds[rows]]).round(3)
    levels = [np.unique(column) for column in biases.T]
    if min(map(len, levels)) < 2:
        return None
    span = np.ptp(biases, axis=0)
    tree = KDTree(biases / span)
    if len(levels[0]) * len(levels[1]) <= 1.6 * len(rows):
        axes, reach = levels, 1e-6
    else:
        axes = [
            np.linspace(v[0] - 0.03 * s, v[-1] + 0.03 * s, RASTER)
            for v, s in zip(levels, span, strict=True)
        ]
        reach = max(np.quantile(tree.query(tree.data, k=2)[0][:, 1], 0.95), 0.03)
    distance, nearest = tree.query(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) / span)
    return {"vgs": axes[0], "vds": axes[1], "rows": np.where(distance <= reach, rows[nearest], -1)}


def quantities(sweep: Sweep, model: SmallSignalModel | None, cores: Cores) -> list[dict[str, Any]]:
    """What there is to map: a name, a unit and a value for each row."""
    found = _of_model(model, cores) if model else _of_measurement(sweep)
    found += [("Ids", "A", sweep.ids), ("Igs", "A", sweep.igs)]
    return [
        {"name": name, "unit": unit, "values": values, "range": _colour_range(values)}
        for name, unit, values in found
        if np.isfinite(values).any()
    ]


def _colour_range(values: Floats) -> Floats:
    """Leaves out what lies far from the bulk, such as gds at 0 V, which would flatten the rest."""
    known = values[np.isfinite(values)]
    lower, upper = np.quantile(known, [0.15, 0.85], method="nearest")
    reach = 1.5 * (upper - lower) or np.inf
    bulk = known[(known >= lower - reach) & (known <= upper + reach)]
    return np.array([bulk.min(), bulk.max()])


def _of_model(model: SmallSignalModel, cores: Cores) -> list[tuple[str, str, Floats]]:
    points = [core or BiasModel() for core in cores]
    found = [
        ("fT", "Hz", np.array([point.ft for point in points], float)),
        ("fmax", "Hz", np.array([point.fmax for point in points], float)),
        ("Fit error", "%", 100 * np.array([point.rms_error for point in points], float)),
    ]
    for name in model.circuit.core:
        found.append((name, UNITS[name], _resolved([p.elements.get(name) for p in points])))
    return found


def _resolved(elements: Sequence[Value | None]) -> Floats:
    """An element's values, without those that are lost in the noise, such as tau at pinch-off."""
    value = np.array([element and element.value for element in elements], float)
    sigma = np.array([element and element.sigma for element in elements], float)
    clear = np.abs(value[np.abs(value) > 3 * np.nan_to_num(sigma)])
    typical = np.median(clear) if clear.size else 0.0
    return np.where(sigma > np.maximum(np.abs(value), typical) / 3, np.nan, value)


def _of_measurement(sweep: Sweep) -> list[tuple[str, str, Floats]]:
    if not len(sweep.frequency):
        return []
    middle = len(sweep.frequency) // 2
    where = engineering(sweep.frequency[middle], "Hz")
    with np.errstate(divide="ignore"):
        decibels = 20 * np.log10(np.abs(sweep.s[:, middle]))
    decibels[~np.isfinite(decibels)] = np.nan
    return [
        (f"|S{i + 1}{j + 1}| at {where}", "dB", decibels[:, i, j])
        for i, j in ((1, 0), (0, 0), (1, 1), (0, 1))
    ]
