"""What `python -m cluster.bed recipes` runs: ssh.py and slurm.py, against real daemons.

The recipes assume a shared folder for the store and the keys, so these hosts have one.
"""

import re
import shlex
import sys
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import dlp
from cluster.bed.bed import Bed, control
from cluster.bed.judging import chosen, judge, require, require_close
from cluster.bed.layout import HOME, ROOT, SCRATCH, SHARED
from cluster.bed.problems import WideLP
from cluster.bed.provisions import KERNELS, PACKAGES

STORE = f"{SHARED}/lp.zarr"

HEAD = "scheduler"
"""The host of Dask's scheduler under SSH, and of SLURM's controller."""

RECIPE_SECONDS = 1200
"""The longest that a recipe may take. A first SLURM job compiles every kernel."""

SETTLING_SECONDS = 90
"""The longest wait for a daemon to be ready, or for a cluster to be gone."""

UNPACK = f"""
for package in {shlex.quote(str(PACKAGES))}/*.deb; do
    [ ! -e "$package" ] || dpkg-deb --fsys-tarfile "$package" | tar -xC / --keep-directory-symlink
done
printf '%s\\n' root:*:0:0::{HOME}:/bin/sh sshd:*:99:65534::/run/sshd:/bin/false > /etc/passwd
: > /etc/shadow
for daemon in /usr/sbin/slurm*-wlm; do ln -sf "$daemon" "${{daemon%-wlm}}"; done
mkdir -p /run/sshd /run/munge /etc/slurm
ln -sf {SHARED}/slurm.conf {SHARED}/cgroup.conf /etc/slurm/
"""

SSH_KEYS = f"""
cd {SHARED}; mkdir -p ~/.ssh
ssh-keygen -q -t ed25519 -N '' -f host_key
ssh-keygen -q -t ed25519 -N '' -f ~/.ssh/id_ed25519
cp ~/.ssh/id_ed25519.pub authorized_keys
echo "* $(cat host_key.pub)" > ~/.ssh/known_hosts
"""

SSHD_CONFIG = f"""
HostKey {SHARED}/host_key
AuthorizedKeysFile {SHARED}/authorized_keys
AuthenticationMethods publickey
StrictModes no
PidFile none
SetEnv TMPDIR={SCRATCH}
"""

# The nodes claim what slurm.py asks of them. No cgroup is mounted, so they touch none.
SLURM_CONFIG = f"""
ClusterName=bed
SlurmctldHost={HEAD}
SlurmUser=root
StateSaveLocation={SCRATCH}/slurmctld
SlurmdSpoolDir={SCRATCH}/slurmd
TmpFS={SCRATCH}
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={{nodes}} CPUs=16 RealMemory=65536
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Site:
    """Hosts with Debian's daemons unpacked, keys for TLS, and a store."""

    def __init__(self, bed: Bed) -> None:
        self.bed, self.nodes, self.lp = bed, bed.layout().worker_names, WideLP()
        self.shell(["driver", HEAD, *self.nodes], UNPACK)
        self.shell(
            ["driver"], shlex.join(["sh", f"{ROOT}/cluster/certificates.sh", f"{SHARED}/keys"])
        )
        dlp.write(STORE, self.lp.problem, blocks=8)

    def ssh(self) -> str:
        hosts = [HEAD, *self.nodes]
        self.shell(["driver"], SSH_KEYS)
        Path(SHARED, "sshd_config").write_text(SSHD_CONFIG)
        for host in hosts:
            self.bed.start(host, ["/usr/sbin/sshd", "-De", "-f", f"{SHARED}/sshd_config"])
        for host in hosts:
            self.wait_until("driver", f"ssh -F none -o BatchMode=yes {host} true")
        return self.solve("ssh.py", *hosts)

    def slurm(self) -> str:
        Path(SHARED, "slurm.conf").write_text(SLURM_CONFIG.format(nodes=",".join(self.nodes)))
        Path(SHARED, "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        self.shell(["driver"], f"mungekey --create --keyfile {SHARED}/munge.key")
        for host in ["driver", HEAD, *self.nodes]:
            files = f"--key-file={SHARED}/munge.key", f"--seed-file={SCRATCH}/munge.seed"
            self.bed.start(host, ["munged", "--foreground", "--force", *files])
            self.wait_until(host, "munge --no-input")
        self.bed.start(HEAD, ["slurmctld", "-D"])
        for node in self.nodes:
            self.shell([node], shlex.join(["ln", "-s", str(KERNELS), f"{SCRATCH}/numba-root"]))
            self.bed.start(node, ["slurmd", "-D"])
        self.wait_until("driver", f'[ "$(sinfo -h -t idle -o %D)" = {len(self.nodes)} ]')
        seen = self.solve("slurm.py", str(len(self.nodes)))
        self.wait_until("driver", 'jobs=$(squeue -h); [ -z "$jobs" ]')
        return seen

    def solve(self, recipe: str, *arguments: str) -> str:
        """Run a recipe as its usage says. It must be right, and leave no worker or scheduler."""
        words = shlex.join(["python", f"{ROOT}/cluster/{recipe}", STORE, *arguments])
        script = f". {SHARED}/keys/env && exec {words}"
        outcome = self.bed.run("driver", ["sh", "-c", script], seconds=RECIPE_SECONDS)
        found = dict(re.findall(r"^(status|objective) +([^\s:]+)", outcome.output, re.MULTILINE))
        solved = outcome.status == 0 and found.get("status") == "optimal"
        require(solved, f"{recipe} ended with {outcome.status}:\n{outcome.output}")
        seen = require_close(float(found["objective"]), self.lp.optimum, "HiGHS's optimum")
        for host in [HEAD, *self.nodes]:
            self.wait_until(
                host, "! grep -qsE 'distributed[.]cli|multiprocessing[.]' /proc/[0-9]*/cmdline"
            )
        return f"with {len(self.nodes)} nodes; {seen}; nothing is left running"

    def shell(self, hosts: Iterable[str], script: str) -> None:
        for host in hosts:
            outcome = self.bed.run(host, ["sh", "-ec", script])
            require(outcome.status == 0, f"on {host}: {outcome.output}")

    def wait_until(self, host: str, condition: str) -> None:
        deadline, command = time.monotonic() + SETTLING_SECONDS, ["sh", "-ec", condition]
        while (outcome := self.bed.run(host, command, seconds=SETTLING_SECONDS)).status != 0:
            require(time.monotonic() < deadline, f"on {host}, never: {condition}\n{outcome.output}")
            time.sleep(0.5)


RECIPES = {"ssh": Site.ssh, "slurm": Site.slurm}


def main() -> int:
    names = chosen(sys.argv[1:], RECIPES)
    site = Site(bed := control())
    return judge(bed, {name: partial(RECIPES[name], site) for name in names})


if __name__ == "__main__":
    sys.exit(main())
