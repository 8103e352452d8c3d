"""The engine's official values, in the form in which the auditor gives its own."""

from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

from auditor import markets

import indexfeed


def engine_values(events, until, own=()):
    with TemporaryDirectory() as folder:
        catalogue = Path(folder, "own.toml")
        catalogue.write_text(markets.catalogue_text(own))
        values = indexfeed.calculate(events, as_of=until, catalogue=catalogue if own else None)
    official = [value for value in values if value.official]
    assert len({value.id for value in official}) == len(official)
    return {value.id: (Fraction(value.value), Fraction(value.volume), value.trades) for value in official}
