"""How a measurement is reported."""

from statistics import median


def report(what: str, figure: str, met: bool) -> bool:
    print(f"{'met   ' if met else 'MISSED'}  {what}: {figure}", flush=True)
    return met


def spread(figures: list[float], decimals: int = 2) -> str:
    return "{1:,.{0}f} ({2:,.{0}f} to {3:,.{0}f})".format(decimals, median(figures), min(figures), max(figures))


def percentile(figures: list[float], share: float) -> float:
    return sorted(figures)[min(len(figures) - 1, int(share * len(figures)))]
