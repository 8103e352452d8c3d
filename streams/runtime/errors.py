"""The failures that a retry cannot fix. After any other, the service reloads its state and tries again."""


class CannotRun(Exception):
    """The service must stop, or not start. The message tells an operator why."""


class Halted(Exception):
    """One partition must stop, skipping nothing, because going on could publish a wrong value."""


def caused_by(error: BaseException | None, *kinds: type[BaseException]) -> bool:
    """Whether the error is of one of these kinds, or wraps one that is. Client libraries often wrap the real one."""
    seen = set[int]()
    while error is not None and id(error) not in seen:
        if isinstance(error, kinds):
            return True
        seen.add(id(error))
        error = error.__cause__ if error.__suppress_context__ else error.__context__
    return False


def describe(error: BaseException) -> str:
    text = str(error).strip()
    name = type(error).__name__
    return text if name in text else f"{name}: {text}" if text else name
