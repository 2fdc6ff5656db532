"""fetlab's public interface. Names load on first use; the folders' own modules are private."""

from importlib import import_module as _import_module

_HOMES = {
    "FetlabError": "errors",
    "Circuit": "circuits.smallsignal",
    "Flag": "sweeps.sweep",
    "Point": "sweeps.sweep",
    "Sweep": "sweeps.sweep",
    "read": "sweeps.reading",
    "resample": "sweeps.interpolation",
    "interpolate": "sweeps.interpolation",
    "SmallSignalModel": "extraction.result",
    "extract": "extraction.extract",
    "select": "extraction.selection",
    "compare": "extraction.compare",
    "Lock": "extraction.methods.locks",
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
