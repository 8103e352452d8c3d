"""The example plug-in, as pip would leave it, in a folder that a process can be told to look in."""

from running import ROOT

EXAMPLE = ROOT / "examples/plugin"
SOURCE = (EXAMPLE / "trimmed_mean.py").read_text()
CATALOGUE, EVENTS = EXAMPLE / "catalogue.toml", (EXAMPLE / "events.jsonl").read_bytes().splitlines()
FINAL = "propane-edmonton/2024-04-02/1"


def installed(folder, source=SOURCE, release="1.0.0", package="indexfeed-trimmed-mean"):
    """Returns the environment in which it is installed."""
    info = folder / f"{package.replace('-', '_')}-{release}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {release}\n")
    (info / "entry_points.txt").write_text("[indexfeed.methods]\ntrimmed-mean = trimmed_mean:METHODOLOGY\n")
    (folder / "trimmed_mean.py").write_text(source)
    return {"PYTHONPATH": str(folder)}


def methodology(*changes):
    """The example's, after each (old, new) change to its source."""
    source, names = SOURCE, {"__name__": __name__}
    for old, new in changes:
        assert old in source
        source = source.replace(old, new)
    exec(source, names)
    return names["METHODOLOGY"]
