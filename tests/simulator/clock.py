"""An event loop whose time jumps to whatever is due next."""

import asyncio


class _NoSockets:
    def __init__(self, loop):
        self._loop = loop

    def select(self, timeout):
        assert timeout is not None, "every task is waiting, and nothing is due"
        self._loop.now += timeout
        return []


class Loop(asyncio.BaseEventLoop):
    def __init__(self):
        super().__init__()
        self.now = 0.0
        self._selector = _NoSockets(self)

    def time(self):
        return self.now

    def run_in_executor(self, executor, work, *arguments):
        done = self.create_future()
        try:
            done.set_result(work(*arguments))
        except Exception as error:
            done.set_exception(error)
        return done

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass
