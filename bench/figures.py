"""How a measurement is reported."""

from statistics import median


def report(what: str, figure: str, met: bool) -> bool:
    print(f"{'met   ' if met else 'MISSED'}  {what}: {figure}", flush=True)
    return met


def spread(figures: list[float]) -> str:
    return f"{median(figures):.2f} ({min(figures):.2f} to {max(figures):.2f})"
