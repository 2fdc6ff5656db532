"""How fast files are read, beside scikit-rf, and whether time and memory grow in proportion.

Run: python benchmarks/reading.py. Times are CPU seconds, the best of three.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import skrf

import fetlab
from fetlab.sweeps.writing import write

BIASES, FREQUENCIES = 1300, 201


def seconds(job):
    times = []
    for _ in range(3):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def made_sweep(biases):
    parts = np.random.default_rng(0).normal(size=(biases, FREQUENCIES, 2, 4)).round(8)
    vgs, vds = np.divmod(np.arange(biases), 25)
    return fetlab.Sweep(
        np.arange(1, FREQUENCIES + 1) * 2e8, parts.view(complex), -vgs / 20, vds / 4
    )


def with_scikit_rf(folder):
    networks = [skrf.Network() for _ in range(BIASES)]
    for network, path in zip(networks, sorted(folder.iterdir()), strict=True):
        network.read_touchstone(str(path))


def touchstone_folder(folder):
    sweep = made_sweep(BIASES)
    for row in range(BIASES):
        write(sweep.take([row]), folder / f"Vgs{sweep.vgs[row]:.2f}_Vds{sweep.vds[row]:.2f}.s2p")
    ours, theirs = seconds(lambda: fetlab.read(folder)), seconds(lambda: with_scikit_rf(folder))
    print(
        f"{BIASES} Touchstone files of {FREQUENCIES} frequencies: {ours:.2f} s; "
        f"scikit-rf {theirs:.2f} s; ratio {ours / theirs:.2f} (target: at most 1)"
    )


def one_file(path, biases):
    write(made_sweep(biases), path, force=True)
    elapsed = seconds(lambda: fetlab.read(path))
    tracemalloc.start()
    fetlab.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return elapsed, peak, path.stat().st_size


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        touchstone_folder(folder)
        for extension in (".mdf", ".mdm", ".h5"):
            small, _, _ = one_file(folder / f"a{extension}", BIASES // 4)
            large, peak, size = one_file(folder / f"a{extension}", BIASES)
            print(
                f"{extension}, {size / 1e6:.0f} MB: {large:.2f} s, {large / small:.1f} times a "
                f"quarter's time (target: about 4); peak memory {peak / size:.1f} times the file"
            )


if __name__ == "__main__":
    main()
