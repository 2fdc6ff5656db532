"""Other people's drivers, unmodified, read the right values from the simulators."""

from contextlib import closing, contextmanager

import numpy as np
import pytest
from pytest import approx

from support.wire import bias

VGS, VDS = -0.2, 2.0
LINES = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}
on = pytest.mark.fetlab_sim


def assert_measured(s, truth):
    """Within six times the noise."""
    assert np.all(np.abs(s - truth) < 6 * np.hypot(3e-4, 1e-3 * np.abs(truth)))


@contextmanager
def pymeasure(driver, address, **options):
    instrument = driver(address, timeout=20_000, **options)
    with closing(instrument.adapter.connection):
        yield instrument


def test_qcodes_b1500(fetlab_sim):
    from qcodes.instrument_drivers.Keysight.keysightb1500 import KeysightB1500, constants

    truth = fetlab_sim.truth(VGS, VDS)
    with closing(KeysightB1500("b1500", fetlab_sim.addresses["gate"], visalib="@py")) as b1500:
        assert b1500.IDN()["model"] == "B1500A"
        gate, drain = b1500.smu1, b1500.smu2
        for smu, volts, limit in ((gate, VGS, 1e-3), (drain, VDS, 0.06)):
            smu.enable_outputs()
            smu.source_config(output_range=constants.VOutputRange.AUTO, compliance=limit)
            smu.voltage(volts)
        assert drain.current() == approx(truth.ids, rel=2e-4)
        assert gate.current() == approx(truth.igs, abs=2e-10)
        assert drain.voltage() == approx(VDS, abs=1e-4)
        assert drain.current.measurement_status.name == "N"

        drain.source_config(output_range=constants.VOutputRange.AUTO, compliance=5e-3)
        drain.voltage(VDS)
        assert drain.current() == approx(5e-3)
        assert drain.current.measurement_status.name == "C"
        gate.current()
        assert gate.current.measurement_status.name == "T"

        b1500.set_measurement_mode(constants.MM.Mode.STAIRCASE_SWEEP, (2, 1))
        drain.setup_staircase_sweep(
            0.0, 2.0, 5, i_comp=0.06, i_meas_range=constants.IMeasRange.AUTO
        )
        ids, _ = b1500.run_iv_staircase_sweep()
        expected = [fetlab_sim.truth(VGS, vds).ids for vds in np.linspace(0, 2, 5)]
        assert ids == approx(expected, rel=2e-4, abs=1e-9)

        drain.disable_outputs()
        gate.disable_outputs()
        assert not drain.is_enabled()
    assert not fetlab_sim.bias_on


@pytest.mark.parametrize("form", [1, 11, 21])
@on("gan")
def test_pymeasure_b1500_with_a_high_power_module(fetlab_sim, form):
    from pymeasure.instruments.agilent import AgilentB1500

    truth = fetlab_sim.truth(-1.5, 10)
    with pymeasure(AgilentB1500, fetlab_sim.addresses["gate"], visa_library="@py") as b1500:
        assert b1500.query_modules() == {1: "MPSMU", 2: "HPSMU"}
        b1500.initialize_all_smus()
        b1500.data_format(form)
        for smu, volts, limit in ((b1500.smu1, -1.5, 1e-3), (b1500.smu2, 10, 0.4)):
            smu.enable()
            smu.force("voltage", "Auto Ranging", volts, limit)
        b1500.meas_mode("spot", b1500.smu1, b1500.smu2)
        b1500.send_trigger()
        gate, drain = b1500.read_channels(2)
    assert (gate[1], gate[3]) == ("SMU1", approx(truth.igs, abs=2e-10))
    assert (drain[1], drain[3]) == ("SMU2", approx(truth.ids, rel=2e-4))


def test_qcodes_pna(fetlab_sim):
    from qcodes.instrument_drivers.Keysight import KeysightN5245A

    bias(fetlab_sim, VGS, VDS)
    with closing(KeysightN5245A("pna", fetlab_sim.addresses["vna"], visalib="@py")) as pna:
        frequency = np.linspace(pna.start(), pna.stop(), pna.points())
        assert (frequency[0], frequency[-1], pna.power()) == (1e9, 45e9, -25)
        truth = fetlab_sim.truth(VGS, VDS).s(frequency)
        for i, j in np.ndindex(2, 2):
            pna.trace(f"S{i + 1}{j + 1}")
            assert_measured(pna.polar(), truth[:, i, j])
        pna.trace("S21")
        assert pna.magnitude() == approx(20 * np.log10(np.abs(truth[:, 1, 0])), abs=0.05)
        assert pna.ask("SYST:ERR?") == '+0,"No error"'


def test_pymeasure_pna(fetlab_sim):
    from pymeasure.instruments.keysight import KeysightPNA

    bias(fetlab_sim, VGS, VDS)
    with pymeasure(KeysightPNA, fetlab_sim.addresses["vna"], visa_library="@py") as pna:
        pna.ch_1.single()
        assert int(pna.complete) == 1
        trace = pna.ch_1.tr_1
        assert (trace.parameter, trace.x_unit) == ("S11", "FREQ")
        truth = fetlab_sim.truth(VGS, VDS).s(trace.x_data)
        assert_measured(trace.y_data_complex @ [1, 1j], truth[:, 0, 0])
        assert pna.check_errors() == []


def test_scikit_rf_pna_which_transposes_the_documented_order(fetlab_sim):
    from skrf.vi.vna.keysight import PNA

    bias(fetlab_sim, VGS, VDS)
    pna = PNA(fetlab_sim.addresses["vna"])
    with closing(pna._resource):
        pna.timeout = 20_000
        network = pna.ch1.get_snp_network((1, 2))
        assert pna.query("SYST:ERR?") == '+0,"No error"'
    assert_measured(network.s.transpose(0, 2, 1), fetlab_sim.truth(VGS, VDS).s(network.f))


@pytest.mark.parametrize("model", [pytest.param(m, marks=on(vna=m)) for m in ("zna", "zva")])
def test_scikit_rf_rohde_schwarz(fetlab_sim, model):
    from skrf.vi.vna import rohde_schwarz

    bias(fetlab_sim, VGS, VDS)
    vna = getattr(rohde_schwarz, model.upper())(fetlab_sim.addresses["vna"])
    with closing(vna._resource):
        vna.timeout = 20_000
        network = vna.ch1.get_snp_network()
        assert vna.query("SYST:ERR?") == '0,"No error"'
    assert_measured(network.s, fetlab_sim.truth(VGS, VDS).s(network.f))


@on(gate="keithley2400", drain="keithley2400")
def test_qcodes_2400(fetlab_sim):
    from qcodes.instrument_drivers.Keithley import Keithley2400

    with (
        closing(Keithley2400("gate", fetlab_sim.addresses["gate"], visalib="@py")) as gate,
        closing(Keithley2400("drain", fetlab_sim.addresses["drain"], visalib="@py")) as drain,
    ):
        for smu, volts, limit in ((gate, VGS, 1e-3), (drain, VDS, 0.06)):
            smu.mode("VOLT")
            smu.compliancei(limit)
            smu.volt(volts)
            smu.output(True)
            assert smu.volt() == approx(volts, abs=1e-4)
        assert drain.curr() == approx(fetlab_sim.truth(VGS, VDS).ids, rel=2e-4)
        assert drain.ask("SYST:ERR?") == '0,"No error"'


@on(gate="keithley2400", drain="keithley2400")
def test_pymeasure_2400(fetlab_sim):
    from pymeasure.instruments.keithley import Keithley2400

    truth = fetlab_sim.truth(VGS, VDS)
    with (
        pymeasure(Keithley2400, fetlab_sim.addresses["gate"], **LINES) as gate,
        pymeasure(Keithley2400, fetlab_sim.addresses["drain"], **LINES) as drain,
    ):
        for smu, volts, limit in ((gate, VGS, 1e-3), (drain, VDS, 0.06)):
            smu.source_mode = "voltage"
            smu.compliance_current = limit
            smu.source_voltage = volts
            smu.enable_source()
            assert smu.source_enabled
        assert drain.current == approx(truth.ids, rel=2e-4)
        assert gate.current == approx(truth.igs, abs=2e-10)
        everything = drain.measure_all()
        assert everything["resistance"] == approx(VDS / truth.ids, rel=2e-4)
        drain.disable_source()
        assert drain.check_errors() == gate.check_errors() == []


@on(gate="keithley2600", drain="keithley2600")
def test_qcodes_2600(fetlab_sim):
    from qcodes.instrument_drivers.Keithley import Keithley2602B

    with closing(Keithley2602B("k2602", fetlab_sim.addresses["gate"], visalib="@py")) as box:
        for smu, volts, limit in ((box.smua, VGS, 1e-3), (box.smub, VDS, 0.06)):
            smu.mode("voltage")
            smu.limiti(limit)
            smu.volt(volts)
            smu.output("on")
        assert box.smub.curr() == approx(fetlab_sim.truth(VGS, VDS).ids, rel=2e-4)
        assert box.smub.curr.measurement_status.name == "NORMAL"
        assert box.smub.res() == approx(VDS / fetlab_sim.truth(VGS, VDS).ids, rel=2e-4)
        box.smub.limiti(5e-3)
        assert box.smub.curr() == approx(5e-3)
        assert box.smub.curr.measurement_status.name == "CURRENT_COMPLIANCE_ERROR"
        assert float(box.ask("errorqueue.count")) == 0


@on(gate="keithley2600", drain="keithley2600")
@pytest.mark.filterwarnings("ignore:It is not known whether this device:FutureWarning")
def test_pymeasure_2600(fetlab_sim):
    from pymeasure.instruments.keithley import Keithley2600

    with pymeasure(Keithley2600, fetlab_sim.addresses["gate"], **LINES) as box:
        for smu, volts, limit in ((box.ChA, VGS, 1e-3), (box.ChB, VDS, 0.06)):
            smu.apply_voltage(compliance_current=limit)
            smu.source_voltage = volts
            smu.source_output = "ON"
        assert box.ChB.current == approx(fetlab_sim.truth(VGS, VDS).ids, rel=2e-4)
        assert box.ChA.voltage == approx(VGS, abs=1e-4)
        assert box.next_error[0] == 0


@on(gate="b2900", drain="b2900")
def test_qcodes_b2900(fetlab_sim):
    from qcodes.instrument_drivers.Keysight import KeysightB2962A

    ids = fetlab_sim.truth(VGS, VDS).ids
    with closing(KeysightB2962A("b2900", fetlab_sim.addresses["gate"], visalib="@py")) as box:
        for smu, volts, limit in ((box.ch1, VGS, 1e-3), (box.ch2, VDS, 0.06)):
            smu.source_mode("voltage")
            smu.current_limit(limit)
            smu.source_voltage(volts)
            smu.enable(True)
        assert box.ch2.current() == approx(ids, rel=2e-4)
        assert box.ch2.resistance() == approx(VDS / ids, rel=2e-4)
        assert box.ch1.voltage() == approx(VGS, abs=1e-4)
        assert box.ask("SYST:ERR?") == '+0,"No error"'


@on(prober="sentio", wafer={"columns": 2, "rows": 2})
def test_mpi_sentio_client(fetlab_sim):
    from sentio_prober_control.Sentio import Enumerations as names
    from sentio_prober_control.Sentio.ProberBase import ProberException
    from sentio_prober_control.Sentio.ProberSentio import SentioProber

    _, host, port, _ = fetlab_sim.addresses["prober"].split("::")
    prober = SentioProber.create_prober("tcpip", f"{host}:{port}")
    with closing(prober.comm._CommunicatorTcpIp__socket):
        prober.set_stepping_contact_mode(names.SteppingContactMode.LockContact)
        assert prober.get_chuck_site_status(names.ChuckSite.Wafer) == (True, True, False, True)
        assert prober.map.get_num_dies(names.DieNumber.Selected) == 4
        visited = [prober.map.step_first_die()]
        while not prober.map.end_of_route():
            assert prober.move_chuck_contact() > prober.move_chuck_separation()
            visited.append(prober.map.step_next_die())
        assert visited == [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)]
        assert prober.map.step_die(1, 0, 1) == (1, 0, 1)
        assert prober.map.subsites.step_next() == (1, 0, 2)
        assert prober.map.die.get_current_index() == (1, 1, 0)
        assert prober.map.die.get_current_subsite() == 2
        assert prober.map.path.get_die(2) == (0, 1)
        assert prober.map.subsites.get(1)[0] == "open"
        prober.move_chuck_contact()
        with pytest.raises(ProberException) as refusal:
            prober.map.step_die(0, 0)
        assert refusal.value.error() == 38
    assert fetlab_sim.settings("prober") == {"die": (1, 0), "site": 2, "height": "contact"}
    assert fetlab_sim.unsafe_moves == []


@on(prober="velox", wafer={"columns": 2, "rows": 1})
def test_pymeasure_velox(fetlab_sim):
    from pymeasure.instruments.formfactor.velox import Velox

    with closing((prober := Velox(fetlab_sim.addresses["prober"], **LINES)).adapter.connection):
        assert "Velox" in prober.id and prober.wafermap.enabled
        visited, place = [], prober.wafermap.step_first_die()
        while not prober.wafermap.end_reached:
            visited.append(tuple(place[:3]))
            prober.chuck.move_contact()
            prober.chuck.move_separation()
            place = prober.wafermap.step_next_die()
        assert visited == [(x, 0, site) for x in (0, 1) for site in (0, 1, 2)]
        with pytest.raises(ConnectionError):
            prober.wafermap.step_to_die(7, 7)
        prober.chuck.move(-5400, 0, "relative")
    assert fetlab_sim.settings("prober") == {"die": (0, 0), "site": 1, "height": "separation"}
    assert fetlab_sim.unsafe_moves == []
