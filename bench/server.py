"""Compares `headroom start server`, and a local cache, with redis-server on loopback. Prints Markdown tables."""

import argparse
import contextlib
import csv
import itertools
import re
import resource
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from pathlib import Path

MIB = 1 << 20
OFF_HEAP = 256 * MIB
# Value sizes for the flood. Each phase sends as much as the arena holds.
PHASES = (100, 1024, 10_240, 300, 65_536, 2000, 512_000, 100, 30_000, 4096)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Server:
    def __init__(self, process, port):
        self.process, self.port = process, port

    def benchmark(self, *options):
        """Requests a second, by command. redis-benchmark fails at the first error reply."""
        command = ["redis-benchmark", "-h", "127.0.0.1", "-p", str(self.port), "--csv", *map(str, options)]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=600).stdout
        return {row["test"]: float(row["rps"]) for row in csv.DictReader(output.splitlines())}

    def info(self, field):
        command = ["redis-cli", "-h", "127.0.0.1", "-p", str(self.port), "info"]
        return int(re.search(rf"^{field}:(\d+)", subprocess.check_output(command, text=True), re.MULTILINE)[1])

    def peak_rss(self):
        return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1]) * 1024


@contextlib.contextmanager
def running(name, headroom):
    port = free_port()
    with tempfile.TemporaryDirectory() as directory:
        if name == "Headroom":
            program = headroom
            command = ["headroom", "start", "server", "--name=bench", "--foreground", f"--dir={directory}"]
            command += [f"--server-port={port}", "--http-service-port=0", f"--off-heap-memory-size={OFF_HEAP // MIB}m"]
        else:
            # Debian's redis-tools has the server under the second name.
            program = shutil.which("redis-server") or shutil.which("redis-check-rdb")
            command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
            command += ["--maxmemory", str(OFF_HEAP), "--maxmemory-policy", "allkeys-lru"]
        process = subprocess.Popen(command, executable=program, cwd=directory, stdout=subprocess.DEVNULL)
        try:
            await_port(process, port)
            yield Server(process, port)
        finally:
            process.terminate()
            process.wait()


def await_port(process, port):
    for _ in range(1000):
        if process.poll() is not None:
            break
        with contextlib.suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.01)
    raise SystemExit(f"{process.args[0]} did not start")


def compare_rates(headroom, rounds, divisor):
    """Many short runs in turns, since the machine's speed drifts. The ratio is the median of each round's."""
    print("| Keys and values | Pipeline | Command | Headroom, 1000/s | Redis | Ratio | Client busy, % |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    shapes = {"One key, 3 B": (), "100,000 keys, 100 B": ("-r", 100_000, "-d", 100)}
    loads = ((1, 20_000), (16, 240_000))
    with running("Headroom", headroom) as ours, running("Redis", headroom) as theirs:
        for (shape, options), (pipeline, requests), command in itertools.product(shapes.items(), loads, ("SET", "GET")):
            rates, busy = defaultdict(list), defaultdict(list)
            for number in range(rounds):
                for server in (ours, theirs) if number % 2 == 0 else (theirs, ours):
                    cpu, start = children_cpu_time(), time.monotonic()
                    run = server.benchmark("-t", command, "-n", requests // divisor, "-P", pipeline, *options)
                    rates[server].append(run[command])
                    busy[server].append((children_cpu_time() - cpu) / (time.monotonic() - start))
            ratio = statistics.median(mine / peer for mine, peer in zip(rates[ours], rates[theirs]))
            medians = " | ".join(f"{statistics.median(rates[server]) / 1000:.0f}" for server in (ours, theirs))
            shares = " / ".join(f"{100 * statistics.median(busy[server]):.0f}" for server in (ours, theirs))
            print(f"| {shape} | {pipeline} | {command} | {medians} | {ratio:.2f} | {shares} |", flush=True)


def children_cpu_time():
    """Of those that have ended, so not the servers'."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def flood(headroom, divisor):
    print("| Server | Peak RSS, MiB | Evictions | Error replies |\n| --- | --- | --- | --- |")
    for name, errors in (("Headroom", "refused_writes"), ("Redis", "total_error_replies")):
        with running(name, headroom) as server:
            for size in PHASES:
                pipeline = 16 if size < 10_000 else 1
                count = OFF_HEAP // divisor // size + 1
                server.benchmark("-t", "set", "-c", 50, "-r", 10**9, "-d", size, "-n", count, "-P", pipeline)
            print(f"| {name} | {server.peak_rss() / MIB:.0f} | {server.info('evicted_keys'):,} | {server.info(errors)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", required=True, type=lambda path: Path(path).resolve())
    parser.add_argument("--local-cache-program", required=True)
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--only", choices=("rates", "flood", "local"))
    parser.add_argument("--smoke", action="store_true", help="only see that it runs: the figures mean nothing")
    arguments = parser.parse_args()
    divisor = 100 if arguments.smoke else 1
    if arguments.only in (None, "rates"):
        compare_rates(arguments.program, 1 if arguments.smoke else arguments.rounds, divisor)
        print()
    if arguments.only in (None, "flood"):
        flood(arguments.program, divisor)
        print(flush=True)
    if arguments.only in (None, "local"):
        with running("Redis", None) as redis:
            subprocess.run([arguments.local_cache_program, str(redis.port), str(1_000_000 // divisor)], check=True)


if __name__ == "__main__":
    main()
