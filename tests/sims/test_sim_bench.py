"""The simulated bench as a whole: from Python and from the command line."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fetlab
from support.wire import Wire, bias, snp


def test_a_bench_leaves_no_port_or_thread_behind():
    before = threading.active_count()
    with fetlab.simulate(faults=["external_trigger"]) as bench:
        vna = Wire(bench.addresses["vna"])
        vna.ask("*IDN?")
        vna.write("SENS:SWE:MODE SING;*OPC?")  # which would wait for ever
    vna.socket.close()
    assert threading.active_count() <= before
    with pytest.raises(ConnectionRefusedError):
        Wire(bench.addresses["vna"])


def test_the_probes_move_by_hand(fetlab_sim):
    with Wire(fetlab_sim.addresses["vna"]) as vna:
        for site, reflection in (("open", 1), ("short", -1)):
            fetlab_sim.place(site)
            assert np.abs(snp(vna)[1][0] - reflection * np.eye(2)).max() < 0.03
    assert fetlab_sim.unsafe_moves == []
    bias(fetlab_sim, 0, 0)
    fetlab_sim.place("device")
    assert fetlab_sim.unsafe_moves == ["to device with the bias on"]


WORDS = """*RST *IDN? CN CL DV DI TI TV MM XE WV WT AIT FMT DZ RZ *LRN? SENS:SWE:POIN SENS:SWE:TYPE
SENS:FREQ:CENT SENS:FREQ:SPAN SENS2:FOM CALC:DATA? CALC:PAR:DEL CALC:PAR:EXT CALC:DATA:SNP:PORT?
SENS:SEGM:LIST SENS:SEGM2:ADD SOUR:POW SOUR:VOLT SOUR:FUNC OUTP READ? MEAS? FORM print( )
smua.source.levelv= smua.source.output= smua.measure.iv() StepNextDie map:step_die *RCS"""
VALUES = "0 1 2 -1 1e-3 1e99 1e999 nan ON MAX SEGM CW CURR SDATA REAL 'a' '' ' (@1) #11a #9 é"
commands = st.builds(
    lambda word, values: f"{word} {','.join(values)}",
    st.sampled_from(WORDS.split()),
    st.lists(st.sampled_from(VALUES.split()), max_size=4),
)


@pytest.mark.parametrize(
    "choices",
    [
        {"prober": "velox"},
        {"vna": "zna", "gate": "keithley2400", "drain": "keithley2600", "prober": "sentio"},
        {"drain": "b2900"},
    ],
)
def test_mistyped_commands_never_crash_an_instrument(choices):
    with fetlab.simulate(**choices) as bench:

        @given(st.lists(commands, max_size=8))
        def send(lines):
            for instrument in bench.instruments.values():
                with instrument.station.lock:
                    assert all(isinstance(instrument.receive(line), str) for line in lines)

        send()


def test_fetlab_sim_serves_until_it_is_stopped(tmp_path):
    files = ["--bench-out", tmp_path / "bench.toml", "--plan-out", tmp_path / "plan.toml"]
    command = [sys.executable, "-m", "fetlab", "sim", "inp", "--drain", "b2900", *files]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as server:
        try:
            assert any(line.startswith("Wrote") for line in server.stdout)
            with Wire(fetlab.Bench.load(tmp_path / "bench.toml").drain.address) as smu:
                assert smu.ask(":OUTP ON;*IDN?").startswith("Keysight Technologies,B2902A")
        finally:
            server.terminate()
        summary = server.stderr.read()
    assert fetlab.Plan.load(tmp_path / "plan.toml").limits.ids == 0.035
    assert sys.platform == "win32" or (server.returncode == 0 and "STILL ON" in summary)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["silicon"], "gaas, inp, gan"),
        (["--vna", "hp8510"], "pna, zna, zva"),
        (["--fault", "gremlins"], "not a fault"),
        (["--seed", "-1"], "seed"),
    ],
)
def test_fetlab_sim_refuses_and_writes_nothing(cli, tmp_path, arguments, message):
    outcome = cli("sim", *arguments, "--bench-out", tmp_path / "bench.toml")
    assert outcome.code and message in outcome.err and not list(tmp_path.iterdir())


def test_fetlab_sim_keeps_an_existing_bench_file(cli, tmp_path):
    (path := tmp_path / "bench.toml").write_text("mine", encoding="utf-8")
    assert "--force" in cli("sim", "--bench-out", path).err
    assert path.read_text(encoding="utf-8") == "mine"
