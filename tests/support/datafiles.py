"""Small data files of one non-reciprocal two-port, spelled out without fetlab's writers."""

import numpy as np

FREQUENCY = np.array([1e9, 2e9, 3e9])
BIASES = [(vgs, vds) for vgs in (-1.0, -0.5) for vds in (3.0, 5.0, 7.0)]


def s_at(vgs=-0.5, vds=3.0):
    """Every term differs from every other, at every bias and frequency."""
    base = np.array([[0.8 - 0.3j, 0.02 + 0.05j], [-3 + 1.5j, 0.5 - 0.25j]])
    steps = 1 + 0.01 * np.arange(3) + 0.1 * vgs + 0.004 * vds
    return np.round(base * steps[:, None, None], 6)


def pairs(values, form="ri"):
    values = np.ravel(values)
    first = {"ri": values.real, "ma": abs(values), "db": 20 * np.log10(abs(values))}[form]
    second = values.imag if form == "ri" else np.angle(values, deg=True)
    digits = 6 if form == "ri" else 12
    return " ".join(f"{a:.{digits}f} {b:.{digits}f}" for a, b in zip(first, second, strict=True))


def table(s, frequency=FREQUENCY, form="ri"):
    return "".join(f"{f:.0f} {pairs(m, form)}\n" for f, m in zip(frequency, s, strict=True))


def touchstone(comments="", s=None, frequency=FREQUENCY):
    s = s_at() if s is None else s
    return f"{comments}\n# Hz S RI R 50\n{table(s.transpose(0, 2, 1), frequency)}"


def touchstone_2():
    return (
        "! Vgs=-0.5V Vds=3V\n[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n"
        "[Two-Port Data Order] 12_21\n[Number of Frequencies] 3\n"
        f"[Network Data]\n{table(s_at())}[End]\n"
    )


def generic_mdif(gate="Vgs", drain="Vds"):
    return "".join(
        f"VAR {gate}(real) = {vgs}\nVAR {drain}(real) = {vds}\nBEGIN sp\n% freq(real) "
        "S[1,1](complex) S[1,2](complex) S[2,1](complex) S[2,2](complex)\n"
        f"{table(s_at(vgs, vds))}END\n"
        for vgs, vds in BIASES
    )


def acdata_mdif(options="# Hz S RI R 50"):
    return "".join(
        f"VAR Vg = {vgs}\nVAR Vd = {vds}V\nBEGIN ACDATA\n{options}\n"
        "% F n11x n11y n21x n21y n12x n12y n22x n22y\n"
        f"{table(s_at(vgs, vds).transpose(0, 2, 1))}END\n"
        for vgs, vds in BIASES
    )


MDM_TERMS = "R:S(1,1) I:S(1,1) R:S(1,2) I:S(1,2) R:S(2,1) I:S(2,1) R:S(2,2) I:S(2,2)"


def mdm():
    header = (
        "! VERSION = 6.00\nBEGIN_HEADER\n ICCAP_INPUTS\n  freq F LIN 1 1e9 3e9 3 1e9\n"
        "  vd V D GROUND SMU1 0.1 LIST 2 3 3 5 7\n  vg V G GROUND SMU2 0.01 LIN 3 -1 -0.5 2 0.5\n"
        " ICCAP_OUTPUTS\n  S S G D GROUND NWA M\nEND_HEADER\n"
    )
    return header + "".join(
        f"BEGIN_DB\n ICCAP_VAR vd {vds}\n ICCAP_VAR vg {vgs}\n\n #freq {MDM_TERMS}\n"
        f"{table(s_at(vgs, vds))}END_DB\n"
        for vgs, vds in BIASES
    )


def citi():
    s = np.array([s_at(*bias) for bias in BIASES])
    terms = [(0, 0), (1, 0), (0, 1), (1, 1)]
    text = "CITIFILE A.01.00\nNAME fet\nVAR Vg MAG 2\nVAR Vd MAG 3\nVAR freq MAG 3\n"
    text += "".join(f"DATA S[{i + 1},{j + 1}] RI\n" for i, j in terms)
    text += "VAR_LIST_BEGIN\n-1\n-0.5\nVAR_LIST_END\nVAR_LIST_BEGIN\n3\n5\n7\nVAR_LIST_END\n"
    text += "SEG_LIST_BEGIN\nSEG 1e9 3e9 3\nSEG_LIST_END\n"
    for i, j in terms:
        rows = "".join(pairs(value).replace(" ", ",") + "\n" for value in s[..., i, j].flat)
        text += f"BEGIN\n{rows}END\n"
    return text


def put(folder, name, text, encoding="utf-8"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def assert_whole(sweep):
    """The sweep holds every bias of these files, each with its own S-parameters."""
    assert sorted(zip(sweep.vgs, sweep.vds, strict=True)) == BIASES
    np.testing.assert_array_equal(sweep.frequency, FREQUENCY)
    expected = [s_at(*bias) for bias in zip(sweep.vgs, sweep.vds, strict=True)]
    np.testing.assert_allclose(sweep.s, expected, atol=1e-10)
