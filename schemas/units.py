"""Currencies and units as people write them: `US$/bbl`, `CAD per GJ`, `bbl/day`, `000 m3`."""

import re
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

ANY_DOLLAR = "$"
_CODES = "aed aud brl chf cny dkk hkd inr jpy krw mxn nok nzd pln rub sar sek sgd zar"
_SPELLINGS = {
    "currency": {
        "USD": "usd us$ $us u$ usd$ $usd us",
        "CAD": "cad c$ ca$ cad$ cdn cdn$ can$ $c $cad $cdn $ca canadian",
        "EUR": "eur € euro euros",
        "GBP": "gbp £",
        ANY_DOLLAR: "$ dollar dollars",
        **{code.upper(): code for code in _CODES.split()},
    },
    "quantity": {
        "bbl": "bbl bbls barrel barrels b bpd bopd kb kbd kbpd kbbl kbbls mb mbd mbbl mbbls",
        "m3": "m3 e3m3 cubic cubes",
        "GJ": "gj gjs gigajoule gigajoules tj",
        "MMBtu": "mmbtu mmbtus dth dekatherm dekatherms btu",
        "MWh": "mwh mwhs",
        "MW": "mw",
        "kWh": "kwh",
        "tonne": "t mt kt ton tons tonne tonnes",
        "gallon": "gal gallon gallons",
        "therm": "therm therms",
        "Mcf": "mcf mmcf",
        "lot": "lot lots contract contracts",
    },
    "period": {"day": "d day daily bpd bopd kbd kbpd mbd", "month": "mo mth month monthly", "hour": "h hr hour"},
    "scale": {
        "cents": "¢ cent cents usc usx cpg pence gbx",
        "thousands": "000 000s 1000 1000s k thousand thousands kb kbd kbpd kbbl kbbls mb mbd mbbl mbbls tj kt e3m3",
        "millions": "mm million millions",
    },
}
_MEANINGS = {
    part: {word: meaning for meaning, words in spellings.items() for word in words.split()}
    for part, spellings in _SPELLINGS.items()
}
_FILLERS = frozenset({"per", "in", "a", "of", "metric", "metre", "metres", "meter", "meters"})
_WORD = re.compile(r"[a-z]*\$[a-z]*|[€£¢]|e3m3|m3|[a-z]+|\d+s?")


class Unit(NamedTuple):
    """Each part is empty where nothing was said of it."""

    currency: str = ""
    quantity: str = ""
    period: str = ""
    scale: str = ""

    def __str__(self) -> str:
        return f"{self.scale} of " * bool(self.scale and any(self[:3])) + (
            "/".join(filter(None, self[:3])) or self.scale
        )


@lru_cache(maxsize=4096)
def units_in(text: str) -> Unit:
    """Whatever the text says of units, among any other words."""
    words = _words(text)
    found = {part: [meanings[word] for word in words if word in meanings] for part, meanings in _MEANINGS.items()}
    found["currency"].sort(key=ANY_DOLLAR.__eq__)
    return Unit(**{part: meanings[0] for part, meanings in found.items() if meanings})


def is_unit(text: str) -> bool:
    """Whether the text is a unit and nothing else."""
    words = [word for word in _words(text) if word not in _FILLERS]
    return bool(words) and all(any(word in meanings for meanings in _MEANINGS.values()) for word in words)


def _words(text: str) -> list[str]:
    text = normalize("NFKC", text[:200]).lower().replace("u.s.", "us").replace("million btu", "mmbtu")
    return _WORD.findall(re.sub(r"\bc(?= ?/)", "¢", re.sub(r"\b(c|ca|can) \$", r"\1$", text)))
