"""fetlab's public interface. Names load on first use; the folders' own modules are private."""

import typing as _typing
from importlib import import_module as _import_module

if _typing.TYPE_CHECKING:  # the same names as below, for editors and type checkers
    from fetlab.acquisition.bench import Bench
    from fetlab.acquisition.plan import Plan
    from fetlab.acquisition.selectors.protocol import Request, Selector, Stop
    from fetlab.circuits.smallsignal import Circuit
    from fetlab.errors import FetlabError
    from fetlab.extraction.compare import compare
    from fetlab.extraction.extract import extract
    from fetlab.extraction.largesignal.result import LargeSignalModel
    from fetlab.extraction.methods.locks import Lock
    from fetlab.extraction.result import SmallSignalModel
    from fetlab.extraction.selection import select
    from fetlab.sweeps.interpolation import interpolate, resample
    from fetlab.sweeps.reading import read
    from fetlab.sweeps.sweep import Flag, Point, Structure, Sweep
    from fetlab.workflows.batch import batch
    from fetlab.workflows.demo import demo
    from fetlab.workflows.export import export, read_model, report
    from fetlab.workflows.largesignal import fit_harmonics, harmonics, table
    from fetlab.workflows.measure import check, init, measure, off
    from fetlab.workflows.simulate import simulate
    from fetlab.workflows.wafer import measure_wafer

_HOMES = {
    "FetlabError": "errors",
    "Circuit": "circuits.smallsignal",
    "Flag": "sweeps.sweep",
    "Point": "sweeps.sweep",
    "Structure": "sweeps.sweep",
    "Sweep": "sweeps.sweep",
    "read": "sweeps.reading",
    "resample": "sweeps.interpolation",
    "interpolate": "sweeps.interpolation",
    "SmallSignalModel": "extraction.result",
    "extract": "extraction.extract",
    "select": "extraction.selection",
    "compare": "extraction.compare",
    "Lock": "extraction.methods.locks",
    "LargeSignalModel": "extraction.largesignal.result",
    "harmonics": "workflows.largesignal",
    "fit_harmonics": "workflows.largesignal",
    "table": "workflows.largesignal",
    "Plan": "acquisition.plan",
    "Bench": "acquisition.bench",
    "Request": "acquisition.selectors.protocol",
    "Selector": "acquisition.selectors.protocol",
    "Stop": "acquisition.selectors.protocol",
    "check": "workflows.measure",
    "init": "workflows.measure",
    "measure": "workflows.measure",
    "measure_wafer": "workflows.wafer",
    "off": "workflows.measure",
    "simulate": "workflows.simulate",
    "batch": "workflows.batch",
    "demo": "workflows.demo",
    "export": "workflows.export",
    "read_model": "workflows.export",
    "report": "workflows.export",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'fetlab' has no attribute {name!r}")
    return getattr(_import_module(f"fetlab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
