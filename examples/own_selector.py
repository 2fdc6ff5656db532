"""A selector of your own: one RF sweep at 10 mA for each Vds, on a simulated transistor.

Run it with `python examples/own_selector.py`.
"""

import tempfile
from pathlib import Path

import fetlab
from fetlab import Flag, Point, Request, Stop


class ConstantCurrent:
    """Finds the Vgs that gives a current by halving, with DC readings, and sweeps there."""

    def __init__(self, ids: float, vgs: tuple[float, float], vds: list[float]) -> None:
        self.ids = ids
        self.brackets = dict.fromkeys(vds, vgs)

    def ask(self) -> Request | Stop:
        for vds, (low, high) in self.brackets.items():
            found = high - low < 0.005
            return Request((low + high) / 2, vds, f"{self.ids * 1e3:g} mA", rf=found)
        return Stop("every Vds has been measured")

    def tell(self, point: Point) -> None:
        low, high = self.brackets[point.vds]
        if high - low < 0.005:
            del self.brackets[point.vds]
        elif point.ids < self.ids and not point.flags & Flag.SKIPPED:
            self.brackets[point.vds] = (point.vgs, high)
        else:
            self.brackets[point.vds] = (low, point.vgs)


plan = {
    "bias": {"vgs": [-1.5, 0.0], "vds": [1.0, 2.0, 3.0]},
    "limits": {"ids": "60 mA", "igs": "1 mA", "power": "120 mW"},
}
selector = ConstantCurrent(0.010, vgs=(-1.5, 0.0), vds=[1.0, 2.0, 3.0])
with tempfile.TemporaryDirectory() as folder:
    sweep = fetlab.measure(plan, simulate="gaas", selector=selector, output=Path(folder, "own.h5"))
for vgs, vds, ids in zip(sweep.vgs, sweep.vds, sweep.ids, strict=True):
    print(f"Vgs = {vgs:.3f} V, Vds = {vds:g} V, Ids = {ids * 1e3:.2f} mA")
