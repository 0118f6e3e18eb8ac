"""Three Kafka nodes on a network of their own, which can be cut.

Each node has a network namespace, and so has the program that uses them, which `isolated` starts.
None of them has a route out, and all vanish with their processes. It needs Linux, `ip` and `nft`.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.broker import Broker, missing_tool

CLIENTS = "10.77.0.10"
HOSTS = ["10.77.0.1", "10.77.0.2", "10.77.0.3"]
BROKER_PORT, CONTROLLER_PORT = 9092, 9093
_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"
_INSIDE = "TESTS_HAVE_OWN_NETWORK"
SETTINGS = {
    "controller.quorum.voters": ",".join(
        f"{number}@{host}:{CONTROLLER_PORT}" for number, host in enumerate(HOSTS, 1)
    ),
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "replica.lag.time.max.ms": 4000,
    "replica.socket.timeout.ms": 4000,
}
allowed = True  # conftest.py withdraws this from the tests of `make test`


def missing_namespace_tool(*more):
    """Why no program can be `isolated` here, or None."""
    for tool in "unshare", "ip", *more:
        if shutil.which(tool, path=_PATH) is None:
            return f"a network of namespaces needs `{tool}`"
    return None


def missing_network_tool():
    """Why no such cluster can run here, or None."""
    return missing_namespace_tool("nsenter", "nft") or missing_tool()


def isolated(*arguments):
    """The command that runs Python with these arguments in a new, empty network namespace."""
    assert allowed, "a test that makes a namespace needs @pytest.mark.faults"
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    variables = f"{_INSIDE}=1", f"PATH={_PATH}"
    return ["unshare", "--net", *as_root, "env", *variables, sys.executable, *map(str, arguments)]


def is_isolated():
    return _INSIDE in os.environ


def use_loopback():
    """Bring up the loopback of the namespace that `isolated` made."""
    routes = subprocess.run(["ip", "route"], capture_output=True, text=True, check=True).stdout
    assert is_isolated() and not routes, "this would change a network that is not ours"
    _ip("link set lo up")


def _run(*command, text=None):
    subprocess.run(list(map(str, command)), input=text, text=True, check=True)


class Node(Broker):
    """A broker and controller that can be frozen, or cut off."""

    def __init__(self, folder, number, namespace_of):
        self.number = number
        super().__init__(
            folder,
            port=BROKER_PORT,
            controller_port=CONTROLLER_PORT,
            host=HOSTS[number - 1],
            launcher=("nsenter", "--net", "--target", str(namespace_of)),
            settings=SETTINGS | {"node.id": number},
        )

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def wake(self):
        self.process.send_signal(signal.SIGCONT)

    def cut_from(self, hosts):
        """Drop every packet between this node and `hosts`, in silence."""
        listed = ", ".join(host for host in hosts if host != self.host)
        rules = (
            "table ip cut {\n"
            f"chain in {{ type filter hook input priority 0; ip saddr {{ {listed} }} drop; }}\n"
            f"chain out {{ type filter hook output priority 0; ip daddr {{ {listed} }} drop; }}\n"
            "}\n"
        )
        _run(*self.launcher, "nft", "-f", "-", text=rules)

    def rejoin(self):
        _run(*self.launcher, "nft", "delete", "table", "ip", "cut")


@contextmanager
def three_nodes():
    """The nodes, started. Replication is 3, and a write needs two replicas."""
    use_loopback()
    _ip("link add hub type bridge", *_address("hub", CLIENTS))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tailrace-kafka-")))
        holders = [stack.enter_context(_host(number)) for number in (1, 2, 3)]
        with ThreadPoolExecutor() as threads:
            nodes = list(threads.map(lambda n: Node(folder / str(n), n, holders[n - 1]), (1, 2, 3)))
        for node in nodes:
            stack.callback(node.kill)
            node.launch()
        for node in nodes:
            node.wait_until_started()
        yield nodes


@contextmanager
def _host(number):
    """A namespace on the bridge. Gives the process that holds it, until its input closes."""
    command = "unshare", "--net", "sh", "-c", "echo ready; exec cat"
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"ready\n", "no namespace was made"
        _ip(
            f"link add node{number} type veth peer name eth0 netns {holder.pid}",
            f"link set node{number} master hub up",
        )
        enter = "nsenter", "--net", "--target", holder.pid
        _ip("link set lo up", *_address("eth0", HOSTS[number - 1]), launcher=enter)
        yield holder.pid


def _address(device, address):
    return f"address add {address}/24 dev {device}", f"link set {device} up"


def _ip(*commands, launcher=()):
    _run(*launcher, "ip", "-batch", "-", text="\n".join(commands) + "\n")
