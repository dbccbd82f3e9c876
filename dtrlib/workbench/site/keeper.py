"""Keeps what the kernels of one build share, in the memory of a process that ends when the build does.

People's rows therefore reach no disk, however the build is stopped.
"""

import os
import pickle
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Connection, Listener
from threading import Thread
from typing import Any

import psutil

TICKET = "DTR_KEEPER"
"""The environment variable that holds the keeper's port and password."""

_HOST = "127.0.0.1"
_GONE = (OSError, EOFError, AuthenticationError)


def start(owner: int) -> str:
    """Start a keeper that ends with the process `owner`, and return its ticket."""
    command = [sys.executable, "-P", __file__, str(owner)]
    pipes: Any = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, **pipes)
    Thread(target=process.wait, daemon=True).start()
    assert process.stdout
    with process.stdout as answer:
        return answer.readline().decode().strip()


def stop(ticket: str) -> None:
    with suppress(*_GONE), _connect(ticket) as keeper:
        keeper.send(("stop", "", b""))


@contextmanager
def keeping() -> Iterator[str]:
    ticket = start(os.getpid())
    try:
        yield ticket
    finally:
        stop(ticket)


def put(ticket: str, name: str, value: object) -> None:
    with suppress(*_GONE), _connect(ticket) as keeper:
        keeper.send(("put", name, pickle.dumps(value, pickle.HIGHEST_PROTOCOL)))


def get(ticket: str, name: str) -> Any:
    """What was put under this name, or None if nothing was or the keeper has gone."""
    with suppress(*_GONE), _connect(ticket) as keeper:
        keeper.send(("get", name, b""))
        return pickle.loads(keeper.recv_bytes())
    return None


def _connect(ticket: str) -> Connection:
    port, _, password = ticket.partition(" ")
    return Client((_HOST, int(port or 0)), authkey=password.encode())


def _serve() -> None:
    password, kept = secrets.token_hex(), dict[str, bytes]()
    with Listener((_HOST, 0), backlog=16, authkey=password.encode()) as listener:
        print(listener.address[1], password, flush=True)
        while True:
            with suppress(*_GONE), listener.accept() as kernel:
                action, name, content = kernel.recv()
                if action == "stop":
                    return
                if action == "put":
                    kept[name] = content
                else:
                    kernel.send_bytes(kept.get(name, pickle.dumps(None)))


def _end_with(pid: int) -> None:
    with suppress(psutil.Error):
        owner = psutil.Process(pid)
        while owner.is_running() and owner.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(0)


if __name__ == "__main__":
    Thread(target=_end_with, args=[int(sys.argv[1])], daemon=True).start()
    _serve()
