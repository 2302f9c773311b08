"""A login host and four nodes, each with its own name, network and /etc/hosts.

They are namespaces, joined by a bridge on the login host, with no route to anywhere else. Each is
kept by a process that reads a pipe from the tests, so none outlives them.
"""

import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

from tests.support import wait_until

LOGIN = "login"
NODES = ["node1", "node2", "node3", "node4"]
ADDRESSES = {host: f"10.77.0.{10 + number}" for number, host in enumerate([LOGIN, *NODES])}
CONTAINER_BRIDGE = "10.77.2.1"

_BOOT = """
hostname $0
mount --bind $0.hosts /etc/hosts
# MPI looks for interfaces in /sys, and Slurm wants the control groups that a new one would hide.
mkdir -p cgroup
mount --rbind /sys/fs/cgroup cgroup
mount -t sysfs sysfs /sys
mount --move cgroup /sys/fs/cgroup
ip link set lo up
echo $$ >$0.pid
exec cat
"""


class Site:
    """node1 is set up as Debian does it, and has two misleading interfaces before the true one."""

    def __init__(self, folder):
        self.folder = folder
        self._holders = {}
        self._frozen = []

    def start(self):
        for host in ADDRESSES:
            self._boot(host)
        self.run(LOGIN, "ip link add eth0 type bridge")
        self._add_dead_end("node1", "spare0", "10.77.1.1", "down")
        for node in NODES[:2]:
            self._add_dead_end(node, "docker0", CONTAINER_BRIDGE, "up")
        for node in NODES:
            peer = f"peer name eth0 netns {self._holders[node].pid}"
            self.run(LOGIN, f"ip link add name {node} type veth {peer}")
            self.run(LOGIN, f"ip link set {node} master eth0 up")
        for host, address in ADDRESSES.items():
            self.run(host, f"ip address add {address}/24 dev eth0 && ip link set eth0 up")
        for host in ADDRESSES:
            wait_until(lambda host=host: "state UP" in self.run(host, "ip link show eth0"))

    def stop(self):
        self.mend()
        for host, holder in self._holders.items():
            self.kill_all(host)
            holder.communicate()

    def on(self, host, folder):
        """What goes before a command, for it to run on this host and in this folder."""
        holder = self._holders[host].pid
        return ["nsenter", f"--target={holder}", "--net", "--uts", "--mount", "env", "-C", folder]

    def run(self, host, script):
        line = [*self.on(host, self.folder), "sh", "-ec", script]
        return subprocess.check_output(line, text=True, timeout=90)

    def processes(self, host):
        """Those that the tests have started there."""
        holder = self._holders[host].pid
        network = _network_of(holder)
        assert network not in (None, _network_of("self"))
        others = (process for process in psutil.process_iter() if process.pid != holder)
        return [process for process in others if _network_of(process.pid) == network]

    def cut_off(self, node):
        """As if a switch failed: the node's link stays up, and its packets vanish."""
        self.run(LOGIN, f"ip link set {node} nomaster")

    def freeze(self, node):
        """Its kernel still answers, so its connections look sound."""
        for process in self.processes(node):
            with suppress(psutil.NoSuchProcess):
                process.suspend()
                self._frozen.append(process)

    def thaw(self):
        while self._frozen:
            with suppress(psutil.NoSuchProcess):
                self._frozen.pop().resume()

    def mend(self):
        self.thaw()
        self.run(LOGIN, "\n".join(f"ip link set {node} master eth0" for node in NODES))

    def kill_all(self, host):
        for process in self.processes(host):
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def _boot(self, host):
        addresses = ADDRESSES | ({host: "127.0.1.1"} if host == "node1" else {})
        names = "".join(f"{address} {name}\n" for name, address in addresses.items())
        (self.folder / f"{host}.hosts").write_text(f"127.0.0.1 localhost\n{names}")
        self._holders[host] = subprocess.Popen(
            ["unshare", "--net", "--uts", "--mount", "sh", "-ec", _BOOT, host],
            cwd=self.folder,
            stdin=subprocess.PIPE,
        )
        wait_until((self.folder / f"{host}.pid").exists)

    def _add_dead_end(self, node, name, address, state):
        self.run(
            node,
            f"ip link add name {name} type veth peer name {name}-end; ip link set {name}-end up; "
            f"ip address add {address}/24 dev {name}; ip link set {name} {state}",
        )


def _network_of(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/ns/net").readlink()
    return None
