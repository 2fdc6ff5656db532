"""`fetlab harmonics`, `fit-harmonics` and `table`: the large-signal models."""

from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from ..errors import InputError
from .console import console, print_json, warn, working
from .fitting import Repeatable, assignments, quantity

if TYPE_CHECKING:
    from ..extraction.largesignal.result import LargeSignalModel

Output = Annotated[Path | None, Parameter(name=["--output", "-o"])]


@Parameter(name="*", group="Terminations")
@dataclass(frozen=True)
class Terminations:
    source: str | None = None
    """Ohms at the fundamental and each harmonic, such as 10+25j,50. The last holds for the rest."""
    load: str | None = None
    """The same for the load. Both are 50 unless given here or in the table."""
    feed: str | None = None
    """GATE,DRAIN: the DC resistance of each bias line, such as 50,1.4."""

    def arguments(self) -> dict[str, Any]:
        """As `harmonics` and `fit_harmonics` take them."""
        found = {name: _impedances(name, getattr(self, name)) for name in ("source", "load")}
        feed = self.feed and [quantity("--feed", "Ω", word) for word in self.feed.split(",")]
        return {**found, "feed": feed or None}


def _impedances(option: str, text: str | None) -> list[complex] | None:
    if text is None:
        return None
    try:
        return [complex(word) for word in text.replace(" ", "").split(",")]
    except ValueError as error:
        raise InputError(
            f"--{option} {text}: give ohms between commas, such as --{option} 40+15j,50"
        ) from error


def harmonics(
    model: Path,
    conditions: Path,
    /,
    *,
    output: Output = None,
    harmonics: int = 6,
    terminations: Terminations | None = None,
    json: bool = False,
    force: bool = False,
) -> None:
    """Solve a large-signal model by harmonic balance, at each row's bias, frequency and power.

    Parameters
    ----------
    model
        A large-signal model file.
    conditions
        A CSV file with the columns vgs_v, vds_v, f0_hz and pin_dbm.
    output
        The CSV file to write. Without it, the results are printed.
    harmonics
        How many to report. The balance uses as many more as these need to settle.
    json
        Print one JSON document.
    force
        Replace an existing output.
    """
    from ..extraction.largesignal.csvfile import rows_of
    from ..workflows import largesignal as workflow

    bench = (terminations or Terminations()).arguments()
    with working("Solving"):
        readings = workflow.harmonics(
            model, conditions, harmonics=harmonics, output=output, force=force, **bench
        )
    warn(readings.warnings)
    if json:
        print_json({"points": rows_of(readings), "warnings": readings.warnings})
    elif output is None:
        from ..reports.largesignal_summary import readings_summary

        console().print(readings_summary(readings))
    else:
        print(f"Wrote {output}.")


def fit_harmonics(
    *data: Path,
    output: Output = None,
    start: Path | None = None,
    model: str | None = None,
    linear: Path | None = None,
    use: str = "harmonics,dc,s",
    norm: Literal["l1", "l2"] = "l2",
    harmonics: int = 3,
    floor: Annotated[str, Parameter(allow_leading_hyphen=True)] = "-70dBm",
    emphasis: float = 1.0,
    fix: Repeatable = None,
    free: Repeatable = None,
    bounds: Repeatable = None,
    starts: int | None = None,
    seed: int = 0,
    terminations: Terminations | None = None,
    json: bool = False,
    force: bool = False,
) -> None:
    """Fit a large-signal model to harmonics, DC curves and S-parameters, or to any of them.

    Parameters
    ----------
    data
        CSV files of harmonics or DC curves, and anything that holds a sweep.
    output
        The model file to write.
    start
        A model to start from. Without it, a start is found from the data.
    model
        materka, curtice or angelov. The default is that of --start, or else materka.
    linear
        A model that gives the linear elements. The default is --start, or else an extraction.
    use
        The kinds of data to fit.
    norm
        l2 suits noise, and l1 a few wild readings.
    harmonics
        How many to fit.
    floor
        The noise floor. Readings below it are dropped.
    emphasis
        Harmonic k above the first counts this to the power of -k.
    fix
        Hold a parameter, such as KE=0 or tau=3ps.
    free
        Fit a linear element or another parameter that is usually held, such as Rs,Cds.
    bounds
        Keep a parameter inside a range, such as E=1:3.
    starts
        How many starts to try. The default is three, and up to eight until two agree.
    seed
        For the random starts.
    json
        Print the model as one JSON document.
    force
        Replace an existing output.
    """
    from ..workflows import largesignal as workflow

    fixed = assignments("--fix", fix, "KE=0")
    ranges = assignments("--bounds", bounds, "E=1:3")
    with console(stderr=True).status("Reading") as status:
        result = workflow.fit_harmonics(
            data,
            start,
            model=model,
            linear=linear,
            use=_words([use.lower()]),
            norm=norm,
            harmonics=harmonics,
            floor_dbm=quantity("--floor", "dBm", floor),
            emphasis=emphasis,
            fix={name: _value("--fix", name, text) for name, text in fixed.items()},
            free=_words(free or []),
            bounds={name: _range(name, text) for name, text in ranges.items()},
            starts=starts,
            seed=seed,
            output=output,
            force=force,
            progress=status.update,
            **(terminations or Terminations()).arguments(),
        )
    _show(result, output, json=json)


def table(
    model: Path, /, *, output: Output = None, json: bool = False, force: bool = False
) -> None:
    """Build a table-based nonlinear model from a multi-bias small-signal one.

    Parameters
    ----------
    model
        A model file from `fetlab extract`.
    output
        The model file to write.
    json
        Print the model as one JSON document.
    force
        Replace an existing output.
    """
    from ..workflows import largesignal as workflow

    with working("Integrating the currents and charges"):
        result = workflow.table(model, output=output, force=force)
    _show(result, output, json=json)


def _show(model: "LargeSignalModel", output: Path | None, *, json: bool) -> None:
    from ..reports.largesignal_summary import model_summary

    if json:
        print(model.to_json())
    else:
        console().print(model_summary(model))
    warn(model.warnings)
    if output is not None and not json:
        print(f"Wrote {output}.")


def _words(given: list[str]) -> list[str]:
    return [word for text in given for word in text.replace(",", " ").split()]


def _value(option: str, name: str, text: str) -> float:
    """The model may not be known yet, so the unit is that of any parameter of this name."""
    from ..circuits.largesignal.models import MODELS
    from ..extraction.largesignal.unknowns import declared

    every = (p for model in MODELS.values() for p in declared(model).values())
    unit = next((p.unit for p in every if p.name.lower() == name.lower()), "")
    return quantity(f"{option} {name}", "" if "/" in unit else unit, text)


def _range(name: str, text: str) -> tuple[float, float]:
    low, colon, high = text.partition(":")
    if not colon:
        raise InputError(f"--bounds {name}={text}: give both ends, such as E=1:3.")
    return (
        _value("--bounds", name, low) if low else -inf,
        _value("--bounds", name, high) if high else inf,
    )
