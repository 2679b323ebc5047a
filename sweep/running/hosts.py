"""The hosts of workers: plain processes, a private Ray, a cluster, or the user's own Ray."""

import contextlib
import ipaddress
import os
import secrets
import shutil
import site
import sys
import tempfile
import threading
from abc import ABC, abstractmethod
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import Self

from .addresses import reach
from .channel import Channel, Message
from .sessions import Session

_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
# Under `uv run`, Ray would upload the working folder and build an environment for each worker.
_NO_UV = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
# A socket's path has at most 103 bytes, of which Ray takes 68 and the folder's name 15.
_LONGEST_TEMP = 20

Greeting = tuple[dict[str, str | None], list[str] | None, list[str]]


class Host(ABC):
    """Starts an agent on entry without waiting for it, and cleans up after it on exit."""

    name = "Ray"
    where = "on Ray"
    cores: int | None = None
    """Set only for a host that the sweep starts on this machine. Such a host can be restarted."""
    silence_seconds = 120.0
    """How long the head node may be silent. Ray itself gives up on a dead head after 60 s."""
    channel: Channel

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def greeting(self) -> Greeting:
        """The environment variables, import path and modules to preload for a new worker."""
        return {}, None, []

    @abstractmethod
    def start(self) -> None:
        """Start the agent, and open ``channel`` to it."""

    @abstractmethod
    def stop(self, dead: bool = False) -> str:
        """Stop the agent and its workers, if they are running. Returns its last line of output."""


class _InSession(Host):
    """A host whose agent is a child process."""

    _session: Session | None = None

    def _open(self, session: Session) -> None:
        self._session, self.channel = session, Channel(session.connection)

    def stop(self, dead: bool = False) -> str:
        session, self._session = self._session, None
        if session is None:
            return ""
        # A cluster outlives the sweep, so disconnect from it cleanly.
        politely = not (dead or self.cores)
        if politely:
            self.channel.send(Message("close"))
        last_words = session.end(patience=0.5 * politely)
        self.channel.close()
        return last_words


class Processes(_InSession):
    """Plain child processes, which start in a fraction of Ray's time."""

    name = "the workers' parent process"
    where = "in child processes"

    def __init__(self, cores: int, fork: bool) -> None:
        self.cores, self._fork = cores, fork

    def start(self) -> None:
        self._open(Session("process_agent", fork=self._fork))
        self._fork = False  # by the time of a restart, the driver has busy threads


class PrivateRay(_InSession):
    """A Ray instance for this sweep alone, on loopback and protected by a token."""

    def __init__(self, cores: int) -> None:
        self.cores = cores

    def greeting(self) -> Greeting:
        # Workers restore the user's environment, and import the engines while the models compile.
        engines = [name for name in sys.modules if name.startswith("sweep.engines.")]
        return self._users_environment, sys.path, engines

    def start(self) -> None:
        short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMP
        # Ray makes its own folder world-accessible, so put that inside a private folder.
        self._folder = tempfile.mkdtemp(prefix="sweep-", dir=None if short else "/tmp")
        # With this file in its home, Ray does not ask the cloud providers where it is running.
        Path(self._folder, "ray_bootstrap_config.yaml").write_text("{}")
        changes = {
            **_LOOPBACK,
            **_NO_UV,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "HOME": self._folder,
            "RAY_TMPDIR": self._folder,
            "PYTHONUSERBASE": site.getuserbase(),
            "RAY_worker_niceness": "0",
        }
        self._users_environment = {name: os.environ.get(name) for name in changes}
        arguments = os.getpid(), "local", self.cores, self._folder
        self._open(Session("ray_agent", *arguments, environment=changes))

    def stop(self, dead: bool = False) -> str:
        last_words = super().stop(dead)
        shutil.rmtree(self._folder, ignore_errors=True)
        return last_words


class Cluster(_InSession):
    """A running cluster, which the agent joins."""

    def __init__(self, address: str) -> None:
        self._address, self.name = address, f"the cluster at {address}"

    def start(self) -> None:
        address = self._address
        loopback = address != "auto" and ipaddress.ip_address(reach(address)).is_loopback
        changes = _NO_UV | (_LOOPBACK if loopback else {})
        self._open(Session("ray_agent", os.getpid(), address, 0, "", environment=changes))


class OwnRay(Host):
    """The Ray that this process has joined, with its runtime environment. The agent is a thread."""

    name = "this process's Ray"
    silence_seconds = 30.0

    def start(self) -> None:
        from .ray_agent import ask_through_an_actor, keep_actors

        def keep(channel: Channel) -> None:
            with contextlib.closing(channel), contextlib.suppress(EOFError):
                keep_actors(channel, ask_through_an_actor())

        self.channel, theirs = map(Channel, Pipe())
        self._agent = threading.Thread(target=keep, args=[theirs], name="sweep-agent", daemon=True)
        self._agent.start()

    def stop(self, dead: bool = False) -> str:
        self.channel.send(Message("close", content=not dead))
        self._agent.join(5)
        self.channel.close()
        if dead:
            # While connected to a dead head, Ray would soon end this whole process.
            sys.modules["ray"].shutdown()
        return ""
