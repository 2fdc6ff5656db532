"""Kill `fetlab measure` at seeded random moments, and resume it until the sweep is complete.

The simulated bench outlives each kill, so its count of RF sweeps says what the file should hold.
The kill comes a random time after the process first speaks to an instrument: that spreads the
kills over making the bench safe, setting up, ramps, sweeps, commits and the ending.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fetlab
from fetlab.acquisition.recorder import read_stored

PLAN = fetlab.Plan.load(
    {
        "bias": {"vgs": {"start": -1.5, "stop": 0, "step": 0.25}, "vds": [0, 1, 2, 3]},
        "limits": {"ids": "60 mA", "igs": "1 mA", "power": "120 mW"},
        "select": {"strategy": "grid"},
        "settle": {"min_time": 0},
        "rf": {"check_compression": False},  # so that each RF sweep is a point
    }
)


def start(simulation, folder):
    """Start a run, and return once it has reached the bench."""
    files = [folder / "plan.toml", "--bench", folder / "bench.toml", "-o", folder / "sweep.h5"]
    heard = len(simulation.log("vna"))
    process = subprocess.Popen(
        [sys.executable, "-m", "fetlab", "measure", *files, "--resume"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    while len(simulation.log("vna")) == heard and process.poll() is None:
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
            with start(simulation, folder) as process:
                began = time.monotonic()
                try:
                    process.wait(rng.uniform(0, span) if len(lost) < kills else None)
                except subprocess.TimeoutExpired:
                    process.kill()
                else:
                    if process.returncode:
                        sys.exit(process.stderr.read().decode())
                    seconds = time.monotonic() - began
                    break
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
    span = one_sweep(rng, 0, 0)[2]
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
