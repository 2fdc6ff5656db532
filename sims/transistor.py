"""The simulated transistor: its operating points, what it has been through, and its damage."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..circuits.largesignal.embedding import watts
from ..circuits.smallsignal import SHELLS, layer_matrix, wrap
from ..circuits.twoport import Z0, Complexes, Floats, y_to_s
from .bias import Source, Tips, solve
from .device import AMBIENT, Device
from .driven import steady_state

HISTORY = 100_000


@dataclass(frozen=True, slots=True)
class OperatingPoint:
    """Noiseless. `vgs` and `vds` are at the probe tips, and `inner` are those across the core."""

    device: Device
    inner: tuple[float, float]
    vgs: float = field(compare=False)
    vds: float = field(compare=False)
    igs: float = field(compare=False)
    ids: float = field(compare=False)

    def __repr__(self) -> str:
        values = (f"{name}={getattr(self, name):.5g}" for name in Tips._fields)
        return f"OperatingPoint({', '.join(values)})"

    @property
    def power(self) -> float:
        return self.vds * self.ids

    @property
    def temperature(self) -> float:
        """The channel's, in kelvin."""
        heat = self.device.derating(*self.inner) * self.device.channel.current(*self.inner)
        return AMBIENT + self.device.thermal.resistance * heat * self.inner[1]

    @property
    def elements(self) -> dict[str, float]:
        """The core's small-signal elements. The temperature is too slow to follow an RF signal."""
        channel, gate, core = self.device.channel, self.device.gate, self.device.core
        (u, v), h = self.inner, 1e-5
        w, k = u - v, self.device.derating(u, v)
        saturation = math.tanh(abs(v) / (2 * channel.knee))
        differences = {
            "Cgs": core.Cgs.charge(u + h, channel) - core.Cgs.charge(u - h, channel),
            "Cgd": core.Cgd.charge(w + h, channel) - core.Cgd.charge(w - h, channel),
            "Ggs": gate.to_source(u + h) - gate.to_source(u - h),
            "Ggd": gate.to_drain(w + h) - gate.to_drain(w - h),
            "gm": k * (channel.current(u + h, v) - channel.current(u - h, v)),
            "gds": k * (channel.current(u, v + h) - channel.current(u, v - h)),
        }
        return {name: change / (2 * h) for name, change in differences.items()} | {
            "Cds": core.Cds,
            "Ri": core.Ri * saturation,
            "Rgd": core.Rgd * saturation,
            "tau": core.tau * saturation,
        }

    def s(self, frequency: ArrayLike, dbm: ArrayLike = -math.inf) -> Complexes:
        """S-parameters as (frequency, 2, 2), compressed by a drive of `dbm` at the gate."""
        values = self.elements
        core = layer_matrix("core", values, frequency)
        # The swing at the gate is limited softly (Rapp's curve) to the width of the channel's
        # control range. A harmonic balance at every frequency would be a thousand times as slow.
        miller = values["Cgs"] + values["Cgd"] * (1 + Z0 * abs(values["gm"]))
        swing = np.sqrt(8 * Z0 * watts(dbm)) / np.hypot(
            1, 2 * np.pi * np.asarray(frequency) * Z0 * miller
        )
        left = (1 + (swing / self.device.channel.width) ** 4) ** -0.25
        core[:, 1, 0] = core[:, 0, 1] + left * (core[:, 1, 0] - core[:, 0, 1])
        grid = np.asarray(frequency, float).tobytes()
        return y_to_s(wrap(core, _shells(tuple(self.device.extrinsic.items()), grid)))


@lru_cache(maxsize=8)
def _shells(extrinsic: tuple[tuple[str, float], ...], grid: bytes) -> list[Complexes]:
    """They are the same at every bias, and would be half the work of a sweep."""
    return [layer_matrix(layer, dict(extrinsic), np.frombuffer(grid)) for layer in SHELLS]


@dataclass
class Peaks:
    """The extremes at the probe tips, ramps included. Currents are magnitudes; RF is in dBm."""

    ids: float = 0.0
    igs: float = 0.0
    power: float = 0.0
    vds: float = 0.0
    vdg: float = 0.0
    vgs_min: float = 0.0
    vgs_max: float = 0.0
    rf_power: float = -math.inf


class Transistor:
    """One device under the probes. It remembers its peaks, and fails short beyond a rating."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.peaks = Peaks()
        self.damage: list[str] = []
        self.history: deque[OperatingPoint] = deque(maxlen=HISTORY)

    def tips(self, u: float, v: float) -> Tips:
        """What the probes see when the core has `u` on its gate and `v` on its drain."""
        device, resistance = self.device, self.device.extrinsic.get
        bridge = device.gate.to_drain(u - v)
        igs = device.gate.to_source(u) + bridge
        ids = device.derating(u, v) * device.channel.current(u, v) - bridge
        source = (igs + ids) * resistance("Rs", 0.0)
        vgs, vds = u + igs * resistance("Rg", 0.0), v + ids * resistance("Rd", 0.0)
        return Tips(vgs + source, vds + source, igs, ids)

    def operate(self, gate: Source, drain: Source) -> OperatingPoint:
        """Where these sources would put the device. Nothing is recorded."""
        inner = solve(self.tips, gate, drain, self.device.bench.cables)
        return OperatingPoint(self.device, inner, *self.tips(*inner))

    def at(self, vgs: float, vds: float) -> OperatingPoint:
        """The truth with these voltages at the SMUs and no compliance. Nothing is recorded."""
        return self.operate(Source("voltage", float(vgs)), Source("voltage", float(vds)))

    def harmonics(
        self, vgs: float, vds: float, frequency: ArrayLike, dbm: ArrayLike, count: int = 3
    ) -> Floats:
        """The true output in dBm, as (drive, harmonic), at these SMU voltages and into 50 Ω."""
        return steady_state(self.at(vgs, vds), frequency, dbm, count).pout_dbm[:, :count]

    def endure(self, point: OperatingPoint) -> None:
        peaks = self.peaks
        peaks.ids, peaks.igs = max(peaks.ids, abs(point.ids)), max(peaks.igs, abs(point.igs))
        peaks.power, peaks.vds = max(peaks.power, point.power), max(peaks.vds, abs(point.vds))
        peaks.vdg = max(peaks.vdg, point.vds - point.vgs)
        peaks.vgs_min, peaks.vgs_max = min(peaks.vgs_min, point.vgs), max(peaks.vgs_max, point.vgs)
        self.history.append(point)
        self._check_ratings()

    def drive(self, dbm: float) -> None:
        if dbm > self.peaks.rf_power:
            self.peaks.rf_power = dbm
            self._check_ratings()

    def _check_ratings(self) -> None:
        if self.damage:
            return
        for name, rating in vars(self.device.ratings).items():
            peak = getattr(self.peaks, name)
            if peak < rating if name == "vgs_min" else peak > rating:
                unit = {"i": "A", "v": "V", "p": "W", "r": "dBm"}[name[0]]
                self.damage.append(
                    f"{name} reached {peak:.4g} {unit}, beyond its rating of {rating:.4g} {unit}"
                )
        if self.damage:
            self.device = shorted(self.device).changed(gate={"leakage": 0.02})


def shorted(device: Device) -> Device:
    """The device with a channel that no gate voltage closes."""
    return device.changed(channel={"leakage": 5 * device.channel.imax / device.channel.knee})
