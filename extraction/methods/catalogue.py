"""The extraction methods by name. A method's options are its keyword-only arguments."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial

from ...errors import InputError
from .cutoff import cutoff
from .direct import direct
from .hybrid import hybrid
from .populations import abc, ga, pso
from .semi_analytical import semi_analytical
from .task import Outcome, Task

Method = Callable[[Task], Outcome]

# `joint` is not here: it always runs, to choose the circuit and to find the ranges.
METHODS: dict[str, Callable[..., Outcome]] = {
    "direct": direct,
    "semi-analytical": semi_analytical,
    "cutoff": cutoff,
    "hybrid": hybrid,
    "pso": pso,
    "ga": ga,
    "abc": abc,
}


def find_method(name: str, options: Mapping[str, object]) -> Method | None:
    """The method with its options in place, or None for `joint`."""
    if name != "joint" and name not in METHODS:
        raise InputError(f"{name!r} is not a method. Choose from joint, {', '.join(METHODS)}.")
    for option in options:
        takers = [n for n, run in METHODS.items() if option in inspect.signature(run).parameters]
        if name not in takers:
            remedy = f"It belongs to {', '.join(takers)}." if takers else "Check its spelling."
            raise InputError(f"The method {name} has no option {option}. {remedy}")
    return None if name == "joint" else partial(METHODS[name], **options)
