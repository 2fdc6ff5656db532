"""Fit every named circuit to the same weighted data, and choose the smallest that will do."""

from dataclasses import dataclass

import numpy as np

from ..circuits.smallsignal import LEAKAGE, NAMED, Circuit
from ..circuits.twoport import Floats
from .evidence import Evidence
from .kernel import Indices
from .trial import Trial, cores_for, point_errors

_ABOUT_AS_WELL = 1.05  # of the best rms error, where the residual is more than noise
_LEAKAGE_MATTERS = 1.5  # the factor by which it must improve the worst biases to count for them


@dataclass(frozen=True)
class Choice:
    """The chosen fit, why it was chosen, and the fits of all the circuits."""

    trial: Trial
    reason: str
    trials: tuple[Trial, ...]


def candidates(added: tuple[str, ...]) -> list[Circuit]:
    """Each named circuit with and without gate leakage."""
    plain = [Circuit(name, elements).adding(added) for name, elements in NAMED.items()]
    return list(dict.fromkeys(plain + [circuit.adding(LEAKAGE) for circuit in plain]))


def _inside(small: Circuit, large: Circuit) -> bool:
    return set(small.elements) < set(large.elements)


def fit_all(
    evidence: Evidence, rows: Indices, circuits: list[Circuit], start: Floats
) -> list[Trial]:
    """Each circuit's fit, weighted by the scatter about the best one."""
    largest = [c for c in circuits if not any(_inside(c, other) for other in circuits)]
    first = [Trial.fit(evidence, rows, circuit, start) for circuit in largest]
    best = min(first, key=lambda trial: trial.solution.cost).reweighted()
    trials: list[Trial] = []
    for circuit in sorted(circuits, key=lambda c: len(c.elements)):
        earlier = [trial for trial in first if trial.circuit == circuit]
        if earlier:
            trial = earlier[0].under(best.evidence)
        else:
            trial = Trial.fit(best.evidence, rows, circuit, start)
        # A circuit that fits worse than one inside it has stopped in a local minimum.
        inner = [t for t in trials if _inside(t.circuit, circuit)]
        rival = min(inner, key=lambda t: t.solution.cost, default=trial)
        if rival.solution.cost < 0.999 * trial.solution.cost:
            trial = Trial(best.evidence, rows, circuit, trial.problem, rival.solution)
            trial = trial.on(trial.problem)
        trials.append(trial)
    return trials


def information_criterion(trial: Trial) -> float:
    """Hannan and Quinn's. Like Schwarz's it finds the true circuit, but from fewer data."""
    penalty = 2 * np.log(np.log(max(trial.problem.samples, 16)))
    return trial.solution.cost + penalty * trial.problem.unknowns


def rms_error(trial: Trial) -> float:
    return float(np.sqrt(np.mean(trial.errors**2)))


def _leaks(trial: Trial) -> bool:
    return set(LEAKAGE) <= set(trial.circuit.elements)


def _worst_error(trial: Trial, rows: Indices) -> float:
    problem = trial.evidence.problem(rows, trial.circuit)
    residual = problem.residuals(cores_for(problem, trial.extrinsic, tolerance=1e-3))
    return float(point_errors(residual, problem.s).max())


def _smallest_good(trials: list[Trial]) -> tuple[Trial, str]:
    if trials[0].noise_limited:
        best = min(trials, key=information_criterion)
        return best, "fits to the noise, and has the lowest information criterion"
    least = min(rms_error(trial) for trial in trials)
    good = [trial for trial in trials if rms_error(trial) <= _ABOUT_AS_WELL * least]
    best = min(good, key=lambda trial: (len(trial.circuit.elements), rms_error(trial)))
    return best, (
        f"is the smallest circuit that fits about as well as any ({100 * rms_error(best):.2f} % "
        f"against {100 * least:.2f} % at the chosen biases)"
    )


def choose_circuit(trials: list[Trial], others: Indices) -> Choice:
    """`others` are biases outside the fits, which may show a leakage that those inside hide."""
    best, reason = _smallest_good(trials)
    wider = best.circuit.adding(LEAKAGE)
    leaky = next((trial for trial in trials if trial.circuit == wider), best)
    if others.size and not _leaks(best) and leaky is not best:
        without, with_leakage = _worst_error(best, others), _worst_error(leaky, others)
        if without > _LEAKAGE_MATTERS * with_leakage:
            reason = (
                f"{best.circuit.label} {reason}. Gate leakage brings the worst other bias from "
                f"{100 * without:.1f} % to {100 * with_leakage:.1f} %."
            )
            return Choice(leaky, reason, tuple(trials))
    smaller = [trial for trial in trials if _inside(trial.circuit, best.circuit)]
    reason = f"{best.circuit.label} {reason}."
    if smaller:
        rival = min(smaller, key=lambda trial: trial.solution.cost)
        rise = 100 * (np.sqrt(rival.solution.cost / best.solution.cost) - 1)
        reason += f" The best smaller one, {rival.circuit.label}, misses by {rise:.2g} % more."
    return Choice(best, reason, tuple(trials))
