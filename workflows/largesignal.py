"""Large-signal jobs: simulate harmonics, fit a model to them, or build a table model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..circuits.largesignal.analytic import AnalyticModel
from ..circuits.largesignal.balance import ORDERS, balance
from ..circuits.largesignal.embedding import Drive
from ..circuits.largesignal.models import find_model
from ..errors import ExtractionError, InputError
from ..extraction.largesignal.advice import extrapolation
from ..extraction.largesignal.csvfile import holds_readings, read_readings, write_readings
from ..extraction.largesignal.fit import KINDS, Settings, fit
from ..extraction.largesignal.measurements import Measurements, Readings
from ..extraction.largesignal.optimise import Norm
from ..extraction.largesignal.result import TABLE, LargeSignalModel
from ..extraction.largesignal.start import first_guess, guessed_shell, linear_elements
from ..extraction.largesignal.unknowns import Unknowns
from ..extraction.result import SmallSignalModel
from ..sweeps.output import check_output
from ..sweeps.sweep import Sweep
from .export import Model, is_model_file, read_model

Source = str | Path | Sweep | Readings
Data = Source | Sequence[Source]


def harmonics(
    model: LargeSignalModel | str | Path,
    conditions: str | Path | Mapping[str, ArrayLike],
    *,
    harmonics: int = 6,
    source: ArrayLike | None = None,
    load: ArrayLike | None = None,
    feed: tuple[float, float] | None = None,
    output: str | Path | None = None,
    force: bool = False,
) -> Readings:
    """The steady state at each condition, by harmonic balance.

    `conditions` is a CSV file, or a mapping of `vgs`, `vds`, `f0` and `pin_dbm` to arrays that
    broadcast. `source` and `load` are impedances from the fundamental up, of which the last holds
    for all higher harmonics. `feed` is the DC resistance of the gate's and the drain's bias line.
    """
    if output is not None:
        check_output(output, force=force)
    if not 1 <= harmonics <= ORDERS[4]:
        raise InputError(f"--harmonics is from 1 to {ORDERS[4]}. Correct it.")
    if not isinstance(model, LargeSignalModel):
        model = LargeSignalModel.load(model)
    drive = _drive(conditions).terminated(source, load, feed)
    readings = Readings.of_state(balance(model.transistor(), drive, harmonics), harmonics)
    readings = replace(readings, warnings=tuple(extrapolation(model.fit, drive)))
    if output is not None:
        write_readings(readings, output, force=force)
    return readings


def _drive(conditions: str | Path | Mapping[str, ArrayLike]) -> Drive:
    if isinstance(conditions, str | Path):
        return read_readings(conditions, driven=True).drive
    names = ("vgs", "vds", "f0", "pin_dbm")
    try:
        if set(conditions) == set(names):
            drive = Drive.of(*(conditions[name] for name in names))
            finite = np.isfinite([drive.vgs, drive.vds, drive.f0, drive.pin_dbm]).all()
            if len(drive) and finite and drive.f0.min() > 0:
                return drive
    except ValueError:
        pass
    raise InputError(
        f"The conditions are {', '.join(names)}: numbers, or arrays of them that broadcast, "
        "with f0 above zero. Give those four and no others."
    )


def fit_harmonics(
    data: Data,
    start: Model | str | Path | None = None,
    *,
    model: str | None = None,
    linear: Model | str | Path | None = None,
    use: Sequence[str] = KINDS,
    norm: Norm = "l2",
    harmonics: int = 3,
    floor_dbm: float = -70.0,
    emphasis: float = 1.0,
    fix: Mapping[str, float] | None = None,
    free: Iterable[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    starts: int | None = None,
    seed: int = 0,
    source: ArrayLike | None = None,
    load: ArrayLike | None = None,
    feed: tuple[float, float] | None = None,
    output: str | Path | None = None,
    force: bool = False,
    progress: Callable[[str], None] = lambda stage: None,
) -> LargeSignalModel:
    """Fit an analytic model to harmonics, DC curves and S-parameters, or those kinds in `use`.

    `model` is "materka", "curtice" or "angelov": by default that of `start`, or else the first.
    With no `start` of that model, one is found from the data. The linear elements come from
    `linear`, or else `start`, or else an extraction from the data's S-parameters.

    The first `harmonics` are fitted, less readings below `floor_dbm`, and harmonic k above the
    first counts `emphasis`**-k. `starts` is the number of starts; by default three, or more
    until two agree. `source`, `load` and `feed` describe the bench, as in `harmonics`.
    """
    if output is not None:
        check_output(output, force=force)
    settings = Settings(use, norm, harmonics, floor_dbm, emphasis, starts, seed)
    first, shell = (read_model(m) if isinstance(m, str | Path) else m for m in (start, linear))
    is_analytic = isinstance(first, LargeSignalModel) and first.model != TABLE
    form = find_model(model or (first.model if first and is_analytic else "materka"))
    sources = _loaded(data)
    measured = read_measurements(sources)
    drive = measured.harmonics.drive.terminated(source, load, feed)
    measured = replace(measured, harmonics=replace(measured.harmonics, drive=drive))
    shell, notes = (shell or first, ()) if shell or first else _extracted(sources, progress)
    values, loose = _start(form, measured, first, shell)
    fixed = {name.lower() for name in fix or ()}
    loose = [name for name in loose if name.lower() not in fixed]
    unknowns = Unknowns.of(form, values, fix or {}, [*free, *loose], bounds or {})
    measured = replace(measured, warnings=(*measured.warnings, *notes))
    result = fit(measured, unknowns, settings, progress)
    if output is not None:
        result.save(output, force=force)
    return result


def _extracted(
    sources: list[Sweep | Readings], progress: Callable[[str], None]
) -> tuple[SmallSignalModel | None, tuple[str, ...]]:
    """The small-signal model of the largest sweep that gives one, or else a warning."""
    sweeps = [item for item in sources if isinstance(item, Sweep) and item.usable.any()]
    reason = "No linear elements were given"
    for sweep in sorted(sweeps, key=lambda item: -item.s.size):
        from ..extraction.extract import extract

        progress("Extracting the linear elements")
        try:
            return extract(sweep), ()
        except ExtractionError as error:
            reason = f"The linear elements could not be extracted ({error})"
    return None, (
        f"{reason}, so they are guessed and fitted too, and parameters may be making up for "
        "them. Give a model from `fetlab extract` with --linear.",
    )


def _start(
    form: AnalyticModel, data: Measurements, first: Model | None, shell: Model | None
) -> tuple[dict[str, float], list[str]]:
    """Every value, and the linear elements that are only estimates and so are fitted too."""
    small = next((m for m in (shell, first) if isinstance(m, SmallSignalModel)), None)
    if isinstance(first, LargeSignalModel) and first.model == form.name:
        parameters = first.parameters
    else:
        parameters = first_guess(form, data, small)
    if isinstance(shell, LargeSignalModel):
        return parameters | shell.linear, []
    linear = linear_elements(small, data)
    if small is None:
        linear = guessed_shell(data) | linear
        return parameters | linear, [name for name, value in linear.items() if value]
    return parameters | linear, ["Cds", "Rde"] if "Rde" in linear else []


def read_measurements(data: Data) -> Measurements:
    """All that a large-signal model can be compared with, from files, sweeps and readings."""
    parts = [
        Measurements.of_sweep(item) if isinstance(item, Sweep) else Measurements.of_readings(item)
        for item in _loaded(data)
    ]
    return Measurements.joined(parts)


def _loaded(data: Data) -> list[Sweep | Readings]:
    """Tables and sweep files stand alone. The other files make up one sweep between them."""
    loaded: list[Sweep | Readings] = []
    alone: list[list[Path]] = []
    together: list[Path] = []
    for item in [data] if isinstance(data, Source) else data:
        if isinstance(item, Sweep | Readings):
            loaded.append(item)
        elif is_model_file(path := Path(item)):
            raise InputError(f"{path}: it is a model, not data. Give it with --start.")
        elif holds_readings(path):
            loaded.append(read_readings(path))
        elif path.suffix.lower() in (".h5", ".hdf5", ".mdm"):
            alone.append([path])
        else:
            together.append(path)
    if groups := [paths for paths in (*alone, together) if paths]:
        from ..sweeps.reading import read

        loaded += map(read, groups)
    if not loaded:
        raise InputError("There are no data. Give a CSV file of harmonics, or a sweep.")
    return loaded


def table(
    model: SmallSignalModel | str | Path, *, output: str | Path | None = None, force: bool = False
) -> LargeSignalModel:
    """A table-based nonlinear model from a multi-bias small-signal one."""
    from ..extraction.largesignal.table import build_table

    if output is not None:
        check_output(output, force=force)
    small = model if isinstance(model, SmallSignalModel) else SmallSignalModel.load(model)
    result = build_table(small)
    if output is not None:
        result.save(output, force=force)
    return result
