"""Numbers in engineering units."""

from quantiphy import Quantity


def engineering(value: float | None, unit: str, digits: int = 3) -> str:
    """Such as "81.2 fF", or a dash for what is unknown."""
    if value is None or value != value:
        return "-"
    return str(Quantity(value, unit).render(prec=digits - 1)).replace(" u", " µ")
