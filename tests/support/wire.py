"""A bare TCP client for the simulators, which shares no code with fetlab's drivers."""

import socket

import numpy as np


class Wire:
    def __init__(self, address):
        _, host, port, _ = address.split("::")
        assert host == "127.0.0.1"
        self.socket = socket.create_connection((host, int(port)), timeout=20)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.received = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def write(self, *lines):
        self.socket.sendall("".join(f"{line}\n" for line in lines).encode("latin-1"))

    def take(self, count):
        while len(self.received) < count:
            if not (chunk := self.socket.recv(1 << 16)):
                raise EOFError
            self.received += chunk
        taken, self.received = self.received[:count], self.received[count:]
        return taken

    def read(self):
        line = b""
        while not line.endswith(b"\n"):
            line += self.take(self.received.find(b"\n") + 1 or max(1, len(self.received)))
        return line.decode("latin-1").rstrip("\r\n")

    def ask(self, *lines):
        """Send some lines, and read the reply to the last."""
        self.write(*lines)
        return self.read()

    def floats(self, *lines):
        return np.array(self.ask(*lines).replace("\t", ",").split(","), float)

    def block(self, *lines):
        self.write(*lines)
        assert self.take(1) == b"#"
        payload = self.take(int(self.take(int(self.take(1)))))
        assert self.take(1) == b"\n"
        return payload


def bias(simulation, vgs, vds, ids=0.1):
    """Switch a simulated B1500A on, the gate first."""
    with Wire(simulation.addresses["gate"]) as smu:
        assert smu.ask(f"CN 1,2;DV 1,0,{vgs},1e-3;DV 2,0,{vds},{ids};ERRX? 1") == "+0"


def harmonic_channel(number, order):
    """The message that sets a PNA channel to one harmonic of 5 GHz, at -2 dBm."""
    sense = f"SENS{number}"
    return (
        f"CALC{number}:PAR:EXT 'h{order}','b2,1';SEL 'h{order}';:{sense}:SWE:MODE HOLD;TYPE CW;"
        f"POIN 1;:{sense}:FREQ:CW 5e9;:{sense}:BWID 100;:SOUR{number}:POW1 -2;"
        f":{sense}:FOM:RANG3:COUP ON;FREQ:MULT {order};:{sense}:FOM ON"
    )


def snp(vna):
    """The frequencies and S-parameters of a PNA's last sweep."""
    columns = vna.floats("FORM ASC,0", "MMEM:STOR:TRAC:FORM:SNP RI", 'CALC:DATA:SNP:PORT? "1,2"')
    columns = columns.reshape(9, -1)
    return columns[0], (columns[1::2] + 1j * columns[2::2]).T.reshape(-1, 2, 2).transpose(0, 2, 1)
