"""Draws the diagram in docs/lifecycle.md from the table that the engine runs."""

import re
from pathlib import Path

from indexfeed.processors.engine.transitions import ENDED, TRANSITIONS, Stage

PAGE = Path(__file__).resolve().parent.parent / "docs/lifecycle.md"


def diagram() -> str:
    lines = [f"{stage.name.title()}: {stage.name.title()}<br>{stage}" for stage in Stage]
    lines.append(f"[*] --> {Stage.INDICATIVE.name.title()}: its first input comes")
    for (stage, trigger), (to, publishes) in TRANSITIONS.items():
        published = f", so a {publishes} value is published" if publishes else ""
        lines.append(f"{stage.name.title()} --> {to.name.title()}: {trigger}{published}")
    lines += (f"{stage.name.title()} --> [*]" for stage in ENDED)
    return "".join(("```mermaid\nstateDiagram-v2\n", *(f"    {line}\n" for line in lines), "```"))


if __name__ == "__main__":
    PAGE.write_text(re.sub(r"```mermaid\n.*?```", diagram(), PAGE.read_text(), count=1, flags=re.DOTALL))
