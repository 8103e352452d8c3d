"""How a measurement is reported."""

from statistics import median


def report(what: str, figure: str, met: bool, aim: tuple[str, bool] | None = None) -> bool:
    """A target. Its aim is a harder goal, and a run that misses only that still passes."""
    beyond = f"; the aim, {aim[0]}, is {'met' if aim[1] else 'missed'}" if aim else ""
    print(f"{'met   ' if met else 'MISSED'}  {what}: {figure}{beyond}", flush=True)
    return met


def note(text: str) -> None:
    print(f"        {text}", flush=True)


def spread(figures: list[float], decimals: int = 2) -> str:
    return "{1:,.{0}f} ({2:,.{0}f} to {3:,.{0}f})".format(decimals, median(figures), min(figures), max(figures))


def percentile(figures: list[float], share: float) -> float:
    return sorted(figures)[min(len(figures) - 1, int(share * len(figures)))]
