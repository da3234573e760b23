"""This module carries the runner's requests to a sandboxed process that it keeps, and the answers.

Each is a line of JSON on a socket. The two ends take turns, so no more than one is ever waiting.
"""

import json
import os
import socket
from collections.abc import Sequence
from typing import Any

_MOST_DESCRIPTORS = 4
_READ_BYTES = 1 << 16


def ask(line: socket.socket, request: object, descriptors: Sequence[int] = ()) -> Any:
    """Send a request with copies of some file descriptors, and return the answer."""
    send(line, request, descriptors)
    return receive(line)[0]


def send(line: socket.socket, message: object, descriptors: Sequence[int] = ()) -> None:
    """Send one message to the other end of a socket."""
    data = json.dumps(message).encode() + b"\n"
    if rest := data[socket.send_fds(line, [data], descriptors) :]:
        line.sendall(rest)


def receive(line: socket.socket) -> tuple[Any, list[int]]:
    """Return the next message and its descriptors, or raise `OSError` if the other end is gone."""
    data, descriptors, _, _ = socket.recv_fds(line, _READ_BYTES, _MOST_DESCRIPTORS)
    for descriptor in descriptors:
        os.set_inheritable(descriptor, False)
    parts = [data]
    while not parts[-1].endswith(b"\n"):
        if not parts[-1]:
            raise ConnectionResetError
        parts.append(line.recv(_READ_BYTES))
    return json.loads(b"".join(parts)), descriptors
