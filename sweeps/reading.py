"""Any INPUT to one Sweep."""

from pathlib import Path

from .hdf5 import read_sweep
from .journal import read_journal


def read(inputs, **options):
    path = Path(inputs if isinstance(inputs, str | Path) else inputs[0])
    journalled = read_journal(path)
    return read_sweep(path) if journalled is None else journalled
