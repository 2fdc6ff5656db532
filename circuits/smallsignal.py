"""The small-signal equivalent circuit, declared once.

`BRANCHES` says where every element sits. A `Circuit` is a choice among those elements, and one that
is left out is zero. The response, its derivatives, netlists and drawings all read this table.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .twoport import Complexes, in_series, matrix, pi, s_to_y, tee, y_to_s

Values = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Branch:
    """C and G in parallel, with R and L in series with them. Each field names an element.

    In a π layer `arm` is "gs", "ds" or "gd", and in a T layer it is "g", "d" or "s".
    """

    layer: str
    arm: str
    C: str | None = None
    G: str | None = None
    R: str | None = None
    L: str | None = None

    @cached_property
    def elements(self) -> dict[str, str]:
        """The kind of each element in the branch, by name."""
        return {name: kind for kind in "CGRL" if (name := getattr(self, kind))}


# From the probes inwards, around the core.
SHELLS = {"pads": "pi", "leads": "tee", "fingers": "pi", "access": "tee"}
ARMS = {"pi": ("gs", "ds", "gd"), "tee": ("g", "d", "s")}

# The drain current is gm·exp(-s·tau) times the voltage across this branch's capacitor.
CONTROL = Branch("core", "gs", C="Cgs", G="Ggs", R="Ri")

BRANCHES = (
    Branch("access", "g", R="Rg"),
    Branch("access", "d", R="Rd"),
    Branch("access", "s", R="Rs"),
    Branch("leads", "g", L="Lg"),
    Branch("leads", "d", L="Ld"),
    Branch("leads", "s", L="Ls"),
    Branch("pads", "gs", C="Cpg"),
    Branch("pads", "ds", C="Cpd"),
    Branch("pads", "gd", C="Cpgd"),
    Branch("fingers", "gs", C="Cgsi"),
    Branch("fingers", "ds", C="Cdsi"),
    Branch("fingers", "gd", C="Cgdi"),
    CONTROL,
    Branch("core", "gd", C="Cgd", G="Ggd", R="Rgd"),
    Branch("core", "ds", C="Cds", G="gds"),
    Branch("core", "gs", C="Ct", R="Rt"),
    Branch("core", "ds", C="Cde", R="Rde"),
)

KINDS = {name: kind for branch in BRANCHES for name, kind in branch.elements.items()}
KINDS |= {"gm": "G", "tau": "T"}
UNITS = {name: {"C": "F", "G": "S", "R": "Ω", "L": "H", "T": "s"}[k] for name, k in KINDS.items()}
EXTRINSIC = tuple(name for b in BRANCHES if b.layer != "core" for name in b.elements)
CORE = tuple(name for name in KINDS if name not in EXTRINSIC)

_FET13 = ("Rg", "Rd", "Rs", "Lg", "Ld", "Ls", "Cgs", "Cgd", "Cds", "gm", "gds", "Ri", "tau")
_FET15 = (*_FET13, "Cpg", "Cpd")
_FET17 = (*_FET15, "Cpgd", "Rgd")
NAMED = {
    "fet13": _FET13,
    "fet15": _FET15,
    "fet16": (*_FET15, "Cpgd"),
    "fet17": _FET17,
    "fet18": (*_FET15, "Rgd", "Rt", "Ct"),
    "fet20": (*_FET17, "Cgsi", "Cdsi", "Cgdi"),
}
LEAKAGE = ("Ggs", "Ggd")


@dataclass(frozen=True)
class Circuit:
    """A named choice of elements, such as `Circuit("mine", ("Rg", "Cgs", "Cgd", "gm", "gds"))`."""

    name: str
    elements: tuple[str, ...]

    def __post_init__(self) -> None:
        for name in self.elements:
            if name not in KINDS:
                raise InputError(f"{name!r} is not an element. Choose from {', '.join(KINDS)}.")
        for needed in ("Cgs", "Cgd", "gm", "gds"):
            if needed not in self.elements:
                raise InputError(f"Circuit {self.name}: a FET needs {needed}. Add it.")
        for pair in (("Ct", "Rt"), ("Cde", "Rde")):
            if sum(name in self.elements for name in pair) == 1:
                raise InputError(f"Circuit {self.name}: {' and '.join(pair)} are a pair. Add both.")
        object.__setattr__(self, "elements", tuple(n for n in KINDS if n in self.elements))

    @classmethod
    def parse(cls, text: str) -> Circuit:
        """A named circuit such as "fet15", or a list of elements separated by commas."""
        if text.lower() in NAMED:
            return cls(text.lower(), NAMED[text.lower()])
        if "," not in text:
            raise InputError(
                f"{text!r} is not a circuit. Choose from auto, {', '.join(NAMED)}, "
                "or list the elements with commas."
            )
        return cls("custom", tuple(name.strip() for name in text.split(",")))

    def adding(self, names: Iterable[str]) -> Circuit:
        return Circuit(self.name, (*self.elements, *names))

    @property
    def extrinsic(self) -> tuple[str, ...]:
        return tuple(name for name in self.elements if name in EXTRINSIC)

    @property
    def core(self) -> tuple[str, ...]:
        return tuple(name for name in self.elements if name in CORE)

    @property
    def label(self) -> str:
        """The name with any additions, such as "fet15+Ggs,Ggd"."""
        added = [n for n in self.elements if n not in NAMED.get(self.name, self.elements)]
        return self.name + ("+" + ",".join(added) if added else "")


def _value(values: Values, name: str | None) -> Complexes:
    """An element's value, with an axis added for frequency."""
    return np.asarray(values.get(name or "", 0.0), complex)[..., None]


def shunt_part(branch: Branch, values: Values, s: Complexes) -> Complexes:
    return _value(values, branch.G) + s * _value(values, branch.C)


def series_part(branch: Branch, values: Values, s: Complexes) -> Complexes:
    return _value(values, branch.R) + s * _value(values, branch.L)


def layer_matrix(layer: str, values: Values, frequency: ArrayLike) -> Complexes:
    """The Y matrix of a π layer or of the core, or the Z matrix of a T layer."""
    s = 2j * np.pi * np.asarray(frequency, float)
    shape = SHELLS.get(layer, "pi")
    arms = dict.fromkeys(ARMS[shape], np.zeros_like(s))
    for branch in BRANCHES:
        if branch.layer == layer and not values.keys().isdisjoint(branch.elements):
            y, z = shunt_part(branch, values, s), series_part(branch, values, s)
            arms[branch.arm] = arms[branch.arm] + (z if shape == "tee" else y / (1 + z * y))
    if layer != "core":
        return (tee if shape == "tee" else pi)(*arms.values())
    divider = 1 + series_part(CONTROL, values, s) * shunt_part(CONTROL, values, s)
    ym = _value(values, "gm") * np.exp(-s * _value(values, "tau")) / divider
    return pi(*arms.values()) + matrix(0, 0, ym, 0)


def embed(core: Complexes, values: Values, frequency: ArrayLike) -> Complexes:
    """The Y matrix at the probes, from the core's."""
    return wrap(core, [layer_matrix(layer, values, frequency) for layer in SHELLS])


def wrap(core: Complexes, shells: Sequence[Complexes]) -> Complexes:
    """The same, for one who has the matrices of `SHELLS` already."""
    y = core
    for shape, shell in zip(reversed(SHELLS.values()), reversed(shells), strict=True):
        y = y + shell if shape == "pi" else in_series(y, shell)
    return y


def peel(s: Complexes, values: Values, frequency: ArrayLike) -> Complexes:
    """The core's Y matrix: measured S-parameters with the extrinsic elements taken off."""
    y = s_to_y(s)
    for layer, shape in SHELLS.items():
        shell = layer_matrix(layer, values, frequency)
        y = y - shell if shape == "pi" else in_series(y, -shell)
    return y


def response(values: Values, frequency: ArrayLike) -> Complexes:
    """S-parameters as (..., frequency, 2, 2). Values may be arrays, over biases or a population."""
    return y_to_s(embed(layer_matrix("core", values, frequency), values, frequency))
