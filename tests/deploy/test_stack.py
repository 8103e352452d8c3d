"""`make stack`."""

import socket
import sys

import pytest
from market import CLOSE, clock, nos, trade
from running import ROOT
from servers import free_port


@pytest.mark.slow
def test_the_stack_serves_a_final_and_stops_its_servers(launch):
    ports = free_port(), free_port()
    options = ("--kafka-port", ports[0], "--redis-port", ports[1], "--clock", "replay")
    stack = launch(*options, program=[sys.executable, ROOT / "deploy/stack.py"])
    stack.post(nos(), trade("-13"), clock(CLOSE))
    stack.await_value(status="final", value="-13.0000")
    assert stack.stop() == 0
    for port in (*ports, stack.port):
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", port))
