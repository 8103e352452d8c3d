"""Runs `indexfeed ...` in a process of its own, forked from one that has already imported the product.

Importing takes most of a service's start, and the tests start hundreds. One that is given a program or an environment
of its own is started afresh instead, as are the commands of the documents, the examples and the installed package.
"""

import gc
import multiprocessing
import os
import subprocess
import sys

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [f"indexfeed.app.{name}" for name in ("cli", "commands.serve", "commands.shared.settings", "service")]
    + [f"indexfeed.streams.{name}.feed" for name in ("embedded", "kafka")]
)


class Forked:
    """As much of `subprocess.Popen` as the tests use. Its output is added to `log`, in whose folder it runs."""

    def __init__(self, arguments, log, environment):
        self._process = _context.Process(target=_run, args=(arguments, log, environment))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("indexfeed", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def _run(arguments, log, environment):
    from indexfeed.app.cli import main

    gc.freeze()  # or the first collection copies every page that the processes share
    with log.open("a") as output:
        for descriptor in (1, 2):
            os.dup2(output.fileno(), descriptor)
    os.chdir(log.parent)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["indexfeed", *arguments]
    main(prog_name="indexfeed")
