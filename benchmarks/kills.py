"""Kill `fetlab measure` at seeded random moments, and resume it until the sweep is complete.

The simulated bench outlives each kill, so its count of RF sweeps says what the file should hold.
The kill comes a random time after the process first speaks to an instrument: that spreads the
kills over making the bench safe, setting up, ramps, sweeps, commits and the ending.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

import fetlab
from fetlab.acquisition.recorder import read_stored
from fetlab.cli.main import main as fetlab_command

PLAN = fetlab.Plan.load(
    {
        "bias": {"vgs": {"start": -1.5, "stop": 0, "step": 0.25}, "vds": [0, 1, 2, 3]},
        "limits": {"ids": "60 mA", "igs": "1 mA", "power": "120 mW"},
        "select": {"strategy": "grid"},
        "settle": {"min_time": 0},
        "rf": {"check_compression": False},  # so that each RF sweep is a point
    }
)


# A fork server spares each of the many processes its imports. Windows has none.
FORKS = "forkserver" in multiprocessing.get_all_start_methods()
PROCESSES = multiprocessing.get_context("forkserver" if FORKS else "spawn")
PRELOAD = ["workflows.measure", "acquisition.selectors.strategies", "instruments.link", "cli.live"]


def resume(folder):
    files = [folder / "plan.toml", "--bench", folder / "bench.toml", "-o", folder / "sweep.h5"]
    with (
        (folder / "log").open("w", encoding="utf-8") as log,
        redirect_stdout(log),
        redirect_stderr(log),
    ):
        sys.exit(fetlab_command(["measure", *map(str, files), "--resume"]))


def start(simulation, folder):
    """Start a run, and return once it has reached the bench."""
    heard = len(simulation.log("vna"))
    process = PROCESSES.Process(target=resume, args=[folder])
    process.start()
    while len(simulation.log("vna")) == heard and process.is_alive():
        time.sleep(0.005)
    return process


def is_whole(simulation, sweep):
    """Each candidate once, with its own data."""
    biases = list(zip(sweep.vgs, sweep.vds, strict=True))
    truth = [simulation.truth(*bias).s(sweep.frequency) for bias in biases]
    once = sorted(biases) == sorted(map(tuple, PLAN.candidates()))
    return once and np.abs(sweep.s - truth).max() < 0.04


def one_sweep(rng, span, kills):
    """Kill and resume one sweep until it ends. It gives the points lost at each kill, and more."""
    with tempfile.TemporaryDirectory() as name, fetlab.simulate() as simulation:
        folder, lost, kept, intact = Path(name), [], np.empty((0, 89, 2, 2)), True
        PLAN.save(folder / "plan.toml")
        simulation.write_bench(folder / "bench.toml")
        while True:
            before = simulation.sweeps
            process, began = start(simulation, folder), time.monotonic()
            process.join(rng.uniform(0, span) if len(lost) < kills else None)
            if process.exitcode == 0:
                seconds = time.monotonic() - began
                break
            if process.exitcode:
                sys.exit((folder / "log").read_text("utf-8"))
            process.kill()
            process.join()
            sweep = read_stored(folder / "sweep.h5")
            s = kept if sweep is None else sweep.s
            intact &= np.array_equal(s[: len(kept)], kept)
            lost.append(simulation.sweeps - before - (len(s) - len(kept)))
            kept = s
        whole = intact and is_whole(simulation, fetlab.read(folder / "sweep.h5"))
        return lost, whole and not simulation.damage and not simulation.bias_on, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    PROCESSES.set_forkserver_preload([f"fetlab.{name}" for name in PRELOAD])
    span = one_sweep(rng, 0, 0)[2] / 2  # resumed runs are shorter, so kills reach their endings too
    lost, whole = [], []
    while len(lost) < options.kills:
        more, good, _ = one_sweep(rng, span, options.kills - len(lost))
        lost += more
        whole.append(good)
    print(f"{len(lost)} kills within {span:.1f} s, of which {np.count_nonzero(lost)} lost a point")
    print(f"most points lost by one kill: {max(lost)}   (target: at most 1)")
    print(f"sweeps resumed to be whole and harmless: {sum(whole)} of {len(whole)}   (target: all)")
    return int(max(lost) > 1 or not all(whole))


if __name__ == "__main__":
    sys.exit(main())
