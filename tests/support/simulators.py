"""Exported netlists, solved by something other than fetlab's own circuit code."""

import re
import shutil
import subprocess

import numpy as np
import pytest


def ngspice(folder, deck):
    """Run a deck that writes out.txt with wrdata, and return that file's columns."""
    if shutil.which("ngspice") is None:
        pytest.skip("needs ngspice (Debian package ngspice)")
    (folder / "deck.cir").write_text(deck, encoding="ascii")
    (folder / "out.txt").unlink(missing_ok=True)
    run = subprocess.run(
        ["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True, text=True, timeout=300
    )
    assert (folder / "out.txt").exists(), run.stdout + run.stderr
    return np.loadtxt(folder / "out.txt", ndmin=2).T


def ngspice_s(netlist, start, stop, points):
    """The S-parameters of a linear `.subckt fet`: two copies, each driven from one port."""
    lines = ["S-parameters", f".include {netlist.name}"]
    for driven in (0, 1):
        lines.append(f"X{driven} p0{driven} p1{driven} 0 fet")
        for port in (0, 1):
            lines.append(f"V{port}{driven} e{port}{driven} 0 DC 0 AC {2 * (port == driven)}")
            lines.append(f"R{port}{driven} e{port}{driven} p{port}{driven} 50")
    lines += [".control", "set numdgt=15", "set wr_singlescale"]
    lines += [f"ac lin {points} {start} {stop}", "wrdata out.txt v(p00) v(p01) v(p10) v(p11)"]
    columns = ngspice(netlist.parent, "\n".join([*lines, ".endc", ".end", ""]))
    return columns[0], (columns[1::2] + 1j * columns[2::2]).T.reshape(-1, 2, 2) - np.eye(2)


def verilog_a_s(text, frequency):
    """The S-parameters of a linear module, by nodal analysis of its contribution statements."""
    names = {n: float(v) for n, v in re.findall(r"parameter real (\w+) = ([^;]+);", text)}
    nodes = re.search(r"electrical ([^;]+);", text)[1].split(", ")
    statements = re.findall(r"^ *([VI])\((\w+), (\w+)\) <\+ ([^;]+);", text, re.MULTILINE)
    unknowns = nodes + [(a, b) for kind, a, b, _ in statements if kind == "V"]
    unit = dict(zip(unknowns, np.eye(len(unknowns)), strict=True))
    jw = 2j * np.pi * frequency
    names |= {node: node for node in nodes} | {
        "V": lambda a, b: unit[a] - unit[b],
        "I": lambda a, b: unit[a, b],
        "ddt": lambda x: jw * x,
        "absdelay": lambda x, delay: x * np.exp(-jw * delay) if delay > 0 else None,
    }
    system = sum(np.outer(unit[port], unit[port]) / 50 for port in "gd") + 0j
    for kind, a, b, expression in statements:
        value, across = eval(expression, {}, names), unit[a] - unit[b]
        if kind == "V":
            system += np.outer(across, unit[a, b]) + np.outer(unit[a, b], across - value)
        else:
            system += np.outer(across, value)
    system[nodes.index("s")] = unit["s"]
    ports = np.array([unit["g"], unit["d"]])
    return ports @ np.linalg.solve(system, ports.T * 2 / 50) - np.eye(2)
