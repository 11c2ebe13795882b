"""ping and iperf3 over a preset, between two network namespaces. It needs root, iproute2, ping and iperf3.

`network.py` prints the table, and `network.py PICTURE` draws what a ping sees through a blockage.
"""

from common import header, row  # isort: skip

import argparse
import csv
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
from matplotlib.figure import Figure

RISEMU = str(Path(sys.executable).with_name("risemu"))
PEER = "10.45.0.2"
SLOW_PACE = 0.15
"""For the plot, which so shows air time and little of the host's own."""


class NamespaceLink(ExitStack):
    """A controller, and a UE in each of two namespaces that only the link joins."""

    def __init__(self, *keys, preset="network"):
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        addresses = f"--control=ipc://{self.folder}/c", f"--air=ipc://{self.folder}/a"
        self.options = [f"--preset={preset}", "--json", *addresses, *(f"--set={key}" for key in keys)]
        self.inside = {ue: self.namespace(f"risemu-benchmark-{os.getpid()}-{ue}") for ue in (1, 2)}
        self.processes = {who: self.start(who) for who in (0, 1, 2)}
        self.server = None
        self.await_ping()

    def namespace(self, name):
        subprocess.run(["ip", "netns", "add", name], check=True)
        self.callback(subprocess.run, ["ip", "netns", "delete", name])
        inside = ["ip", "netns", "exec", name]
        # So that no packet but ours crosses.
        subprocess.run([*inside, "sysctl", "-qe", "net.ipv6.conf.default.disable_ipv6=1"], check=True)
        return inside

    def spawn(self, *command):
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start(self, who):
        if who:
            own = f"--id={who}", "--tun=ris0", f"--address=10.45.0.{who}/24"
            return self.spawn(*self.inside[who], RISEMU, "ue", *self.options, *own)
        return self.spawn(RISEMU, "controller", *self.options, f"--out={self.folder}", "--numbered")

    def run(self, *command):
        return subprocess.run([*self.inside[1], *map(str, command)], capture_output=True, text=True).stdout

    def await_ping(self):
        while "bytes from" not in self.run("ping", "-c1", "-W1", PEER):
            time.sleep(0.05)

    def ping(self, count, interval_s, size=56):
        """Each one's round trip in ms; NaN if it was lost."""
        times_ms = np.full(count, np.nan)
        printed = self.run("ping", "-c", count, "-i", interval_s, "-s", size, PEER)
        for number, ms in re.findall(r"icmp_seq=(\d+) .*time=([\d.]+)", printed):
            times_ms[int(number) - 1] = ms
        return times_ms

    def iperf3(self, *options):
        if self.server:
            self.server.wait(30)  # it keeps the port until its client's last word has crossed the link
        self.server = self.spawn(*self.inside[2], "iperf3", "--server", "--one-off", "--forceflush")
        self.server.stdout.readline()
        return self.spawn(*self.inside[1], "iperf3", "--client", PEER, "--json", *options)

    def restart(self, who):
        """The seconds from the kill to the next answered ping."""
        begun = time.monotonic()
        self.processes[who].kill()
        self.processes[who].wait()
        self.processes[who] = self.start(who)
        self.await_ping()
        return time.monotonic() - begun

    def total(self, measure):
        return sum(measure(psutil.Process(process.pid)) for process in self.processes.values())

    def end(self):
        """The controller's summary."""
        self.processes[0].terminate()
        return json.load(self.processes[0].stdout)


def received_mbit_s(client):
    return json.load(client.stdout)["end"]["sum_received"]["bits_per_second"] / 1e6


def described(times_ms):
    median, high = np.nanpercentile(times_ms, (50, 90))
    return f"median {median:.1f} ms, p90 {high:.1f}; {np.isnan(times_ms).sum()} lost"


def table(preset):
    header("", "Measured")
    printed = subprocess.check_output(
        [RISEMU, "run", f"--preset={preset}", "--seconds=25", "--json"], stderr=subprocess.DEVNULL
    )
    full = json.loads(printed)
    full_mbit_s = full["delivered_mbit_s"]
    row("A full queue", f"{full_mbit_s:.2f} Mbit/s, at a pace of {full['pace']['reached']:.3f}")
    with NamespaceLink(preset=preset) as link:
        before_s = link.total(lambda process: sum(process.cpu_times()[:2]))
        time.sleep(10)
        row("Idle", f"{(link.total(lambda process: sum(process.cpu_times()[:2])) - before_s) / 10:.0%} of a core")
        row("100 pings on an idle link", described(link.ping(100, 0.13)))
        for name, direction in (("TCP", ()), ("TCP, the other way", ("--reverse",))):
            client = link.iperf3("--time", "15", *direction)
            time.sleep(2)
            beside = link.ping(50, 0.2)
            mbit_s = received_mbit_s(client)
            row(name, f"{mbit_s:.2f} Mbit/s, {mbit_s / full_mbit_s:.0%} of that; 50 pings: {described(beside)}")
        client = link.iperf3("--udp", "--bitrate", f"{10 * full_mbit_s}M", "--time", "20")
        memory_mb = []
        for wait_s in (4, 14):
            time.sleep(wait_s)
            memory_mb.append(link.total(lambda process: process.memory_info().rss) / 1e6)
        row(
            "UDP at ten times the rate",
            f"{received_mbit_s(client):.2f} Mbit/s; memory {np.diff(memory_mb)[0]:+.1f} MB in 14 s",
        )
        row("Pace over all of these", f"{link.end()['pace']['reached']:.3f}")
        row(
            "From a restart to the next ping",
            ", ".join(f"{name} {link.restart(who):.1f} s" for who, name in ((0, "controller"), (1, "UE"))),
        )


def through_blockage(fixed_us, hold):
    """The pings' round trips, and the number of the first that was sent after the blockage."""
    keys = "channel.blockage_frame=80", "channel.paths=1", "radio.snr_db=-10", f"emulation.pace={SLOW_PACE}"
    with NamespaceLink(*keys, f"processing.fixed_us={fixed_us}", f"tracking.hold={hold}") as link:
        times_ms = SLOW_PACE * link.ping(160, 0.02 / SLOW_PACE)
        link.end()
        rows = list(csv.DictReader((link.folder / "run-001" / "frames.csv").read_text().splitlines()))
    later = sum(int(frame["packets"]) for frame in rows if frame["sender"] == "1" and int(frame["index"]) >= 80)
    return times_ms, len(times_ms) - later


def plot(path):
    figure = Figure((6.8, 3.8), layout="constrained")
    axes = figure.subplots()
    for colour, fixed_us in enumerate((1000, 30_000)):
        for hold, style in (("true", "-"), ("false", ":")):
            times_ms, first = through_blockage(fixed_us, hold)
            label = f"{fixed_us // 1000} ms of processing, " + ("reusing" if hold == "true" else "always training")
            axes.plot(0.02 * (np.arange(len(times_ms)) - first), times_ms, style, color=f"C{colour}", label=label)
            print(
                label,
                np.isnan(times_ms).sum(),
                "lost;",
                np.nanmedian(times_ms),
                np.nanmax(times_ms[first - 2 : first + 20]),
            )
    axes.axvline(0, color="gray", linewidth=0.8)
    axes.set(xlabel="seconds after the path is cut", ylabel="round trip, ms", yscale="log", xlim=(-0.3, 0.7))
    axes.set_yticks([3, 10, 30, 100, 300])
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(color="#e4e8ee")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("picture", nargs="?")
    parser.add_argument("--preset", default="network", help="for the table")
    given = parser.parse_args()
    if given.picture:
        plot(given.picture)
    else:
        table(given.preset)
