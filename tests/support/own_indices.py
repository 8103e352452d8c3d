"""Catalogues of users' own indices, and simulated ticks for them. New York is on UTC-4 from March to November."""

import json

from market import tick


def index(id, method, **fields):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(name)} = {toml(each)}" for name, each in value.items()) + "}"
        return f"[{', '.join(map(toml, value))}]" if isinstance(value, list | tuple) else json.dumps(value)

    return "[[index]]\n" + "".join(
        f"{name} = {toml(v)}\n" for name, v in ({"id": id, "method": method} | fields).items()
    )


def fixing(id="fix", **fields):
    usual = {"product": "GCZ13", "calendar": "new-york", "window": ["13:00", "14:00"], "decimals": 2}
    return index(id, "fixing", **usual | fields)


def ny(price, volume="1", at="13:30:00", day="2024-05-07", **fields):
    return tick(str(price), str(volume), f"{day}T{at}-04:00", **fields)
