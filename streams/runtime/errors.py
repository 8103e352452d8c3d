"""The failures that trying again cannot mend. Every other one is a doubt, and is retried."""


class CannotRun(Exception):
    """The service must stop, or not start. The message tells an operator why."""


class Halted(Exception):
    """One partition must stop, skipping nothing, because going on could publish a wrong value."""


def describe(error: BaseException) -> str:
    text = str(error).strip()
    name = type(error).__name__
    return text if name in text else f"{name}: {text}" if text else name
