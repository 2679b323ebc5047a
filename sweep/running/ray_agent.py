"""The agent whose workers are Ray actors. This is the only module that imports Ray.

Ray kills a process whose head or node has died, takes over its signals, prints on its standard
output, and reads its settings only once. So this separate process joins Ray, and the user's does
not.
"""

import contextlib
import functools
import logging
import os
import resource
import shutil
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from multiprocessing.connection import Connection
from typing import Any, NoReturn

import psutil
import ray
from ray.exceptions import AuthenticationError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from .actor import actor_class
from .channel import Channel, Message
from .sessions import end_session

_SURVEY_SECONDS = 2.0
AskHead = Callable[..., Future[Any]]
"""Calls a function of Ray that waits for the head node, with the given arguments."""


def serve(connection: Connection, driver: int, address: str, cores: int, folder: str) -> None:
    """Join a cluster, or start a private Ray in ``folder``, and manage actors for the driver."""
    channel, leaving = Channel(connection), threading.Lock()
    vital: list[psutil.Process] = []

    def leave(reason: str) -> NoReturn:
        with leaving:
            end_session(os.getpid())
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
            print(f"\n{reason}", file=sys.stderr, flush=True)
            os._exit(1)

    def watch() -> None:
        while os.getppid() == driver:
            for process in vital:
                if not process.is_running() or process.status() == psutil.STATUS_ZOMBIE:
                    leave("one of its processes died")
            time.sleep(0.2)
        leave("the driver has gone")

    threading.Thread(target=watch, daemon=True).start()
    # Each actor needs a socket, so raise the limit on open files.
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    try:
        if folder:
            ray.init(
                "local",
                num_cpus=cores,
                num_gpus=0,
                include_dashboard=False,
                log_to_driver=False,
                object_store_memory=2**28,
            )
            children = psutil.Process().children()
            vital += [child for child in children if child.name() in ("raylet", "gcs_server")]
        elif refusal := _join(address):
            channel.send(Message("refused", content=refusal))
            channel.close()
            return
        # A private Ray cannot gain a larger node, so a batch that needs more memory runs alone.
        most_memory = ray.cluster_resources().get("memory") if folder else None
        keep_actors(channel, ask_directly, most_memory)
    except EOFError:
        leave("the driver has gone")
    except Exception as error:
        leave(f"{type(error).__name__}: {' '.join(str(error).split())}")
    ray.shutdown()


def _join(address: str) -> str | None:
    """Connect to the cluster. Returns None, or the reason why that failed."""
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except AuthenticationError:
        return (
            f"the cluster at {address} needs its token: set RAY_AUTH_TOKEN or "
            "RAY_AUTH_TOKEN_PATH to it, or RAY_AUTH_MODE=disabled if the cluster has none"
        )
    except (ConnectionError, RuntimeError, ValueError) as error:
        reason = " ".join(str(error.__cause__ or error).split())
        return f"cannot join the cluster at {address}: {reason}"
    return None


def keep_actors(channel: Channel, ask: AskHead, most_memory: float | None = None) -> None:
    """Carry out the driver's commands until ``close``, on the Ray that this process has joined."""
    remote: Any = ray.remote(num_cpus=1, max_restarts=0)(actor_class())
    actors: dict[int, Any] = {}
    closed = threading.Event()
    survey = threading.Thread(target=_survey, args=(channel, ask, closed), daemon=True)
    survey.start()
    try:
        while True:
            for kind, number, content in channel.receive(None):
                if kind == "close":
                    # Actors die only with their process, so one that keeps running must kill them.
                    wait([ask(ray.kill, actor) for actor in actors.values() if content], timeout=1)
                    return
                if kind == "start":
                    memory = int(min(content, most_memory or content))
                    # The second thread takes `hurry` while the first works.
                    actors[number] = remote.options(memory=memory, max_concurrency=2).remote()
                elif kind == "stop":
                    ask(ray.kill, actors.pop(number))
                elif kind == "hurry":
                    actors[number].hurry.remote()
                else:
                    # A callback has a constant cost, whereas `ray.wait` scans every pending call.
                    call = getattr(actors[number], kind).remote(*content).future()
                    call.add_done_callback(functools.partial(_pass_on, channel, number))
    finally:
        closed.set()
        survey.join(1)


def ask_directly(request: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Make a request of the head node from this process."""
    answer: Future[Any] = Future()
    answer.set_result(request(*arguments))
    return answer


def ask_through_an_actor() -> AskHead:
    """A way to make requests of the head node that this process survives.

    A request to a dead head never returns. Ray then kills the process that made it, even after
    ``ray.shutdown``.
    """

    class Proxy:
        def call(self, request: Callable[..., Any], *arguments: Any) -> Any:
            return request(*arguments)

    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    remote: Any = ray.remote(num_cpus=0, max_restarts=-1, max_task_retries=-1)(Proxy)
    proxy = remote.options(scheduling_strategy=here).remote()
    return lambda *request: proxy.call.remote(*request).future()


def _pass_on(channel: Channel, number: int, call: Future[Any]) -> None:
    if (error := call.exception()) is None:
        channel.send(Message("answer", number, call.result()))
    elif isinstance(error, RayTaskError):
        channel.send(Message("raised", number, f"{type(error.cause).__name__}: {error.cause}"))
    else:
        channel.send(Message("died", number, str(error)))


def _survey(channel: Channel, ask: AskHead, closed: threading.Event) -> None:
    """Report the number of cores regularly. The driver also uses this as a heartbeat."""
    own = ray.get_runtime_context().get_node_id()

    def report(answer: Future[Any]) -> None:
        nodes = [] if answer.exception() else answer.result()
        if any(node["NodeID"] == own and not node["Alive"] for node in nodes):
            channel.send(Message("lost", content="this machine's node has died"))
        if nodes:
            cores = sum(node["Resources"].get("CPU", 0) for node in nodes if node["Alive"])
            channel.send(Message("cores", content=int(cores)))

    while not closed.is_set():
        with contextlib.suppress(Exception):
            ask(ray.nodes).add_done_callback(report)
        closed.wait(_SURVEY_SECONDS)
