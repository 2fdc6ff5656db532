"""Runs a selector against a simulated transistor or a recording, with no instruments in between."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fetlab import Flag, Plan, Point, Request, Selector, Sweep
from fetlab.acquisition.checks import biases_of, within_limits
from fetlab.acquisition.limits import Limits
from fetlab.acquisition.selectors.settings import SelectSettings
from fetlab.acquisition.selectors.strategies import make_selector
from fetlab.sims.device import Device
from fetlab.sims.fast import Probe


@dataclass
class Run:
    """`points` holds every answer in order, and `seconds` the CPU time of each decision."""

    frequency: np.ndarray
    points: list[Point] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    reason: str = ""

    @property
    def sweep(self) -> Sweep:
        return Sweep.from_points(self.frequency, [p for p in self.points if p.s is not None])

    @property
    def probes(self) -> list[Point]:
        return [point for point in self.points if point.s is None]


def follow(selector: Selector, serve: Callable[[Request], Point], frequency: np.ndarray) -> Run:
    run = Run(frequency)
    while True:
        start = time.process_time()
        if run.points:
            selector.tell(run.points[-1])
        answer = selector.ask()
        run.seconds.append(time.process_time() - start)
        if not isinstance(answer, Request):
            run.reason = answer.reason
            return run
        run.points.append(replace(serve(answer), reason=answer.reason, time=len(run.points)))


def read_at(probe: Probe, limits: Limits, request: Request) -> Point:
    gate, drain = probe.dc(
        request.vgs, request.vds, igs_limit=limits.igs, ids_limit=limits.drain_current(request.vds)
    )
    flags = Flag.GATE_COMPLIANCE if gate.limited else Flag.NONE
    flags |= Flag.DRAIN_COMPLIANCE if drain.limited else Flag.NONE
    s = probe.s() if request.rf and not flags else None
    return Point(request.vgs, request.vds, gate.amps, drain.amps, s, flags=flags)


def candidates_of(plan: Plan) -> np.ndarray:
    return within_limits(plan, biases_of(plan))[0]


def simulated(device: str | Device, *, seed: int = 0, bias: dict | None = None, **select) -> Run:
    """The device's own plan, with these keys as its [select] and, if given, another [bias]."""
    probe = Probe(device, seed=seed)
    plan = Plan.load({**probe.device.plan, "select": select, **({"bias": bias} if bias else {})})
    selector = make_selector(
        plan.select, candidates_of(plan), frequency=probe.frequency, limits=plan.limits
    )
    return follow(selector, lambda request: read_at(probe, plan.limits, request), probe.frequency)


def replayed(recording: Sweep, **select) -> Run:
    bias = np.column_stack([recording.vgs, recording.vds])

    def serve(request: Request) -> Point:
        point = recording.point(int(np.argmin(np.hypot(*(bias - (request.vgs, request.vds)).T))))
        return point if request.rf else replace(point, s=None)

    selector = make_selector(SelectSettings(**select), bias, frequency=recording.frequency)
    return follow(selector, serve, recording.frequency)
