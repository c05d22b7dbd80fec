"""Runs the benchmark program, a process for each workload and store, and keeps the median of each figure."""

import ctypes.util
import json
import os
import re
import statistics
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass

MALLOCS = ("glibc", "jemalloc", "mimalloc")
VARIANTS = ("headroom", "headroom_budget", "headroom_adaptive", "headroom_hits_per_byte", "headroom_estimating")
PEERS = ("hyper_clock", "rocksdb_lru")
PROFILES = ("cluster52", "cluster19", "cluster25", "cluster27", "cluster29", "cluster12")
CHURNS = ("sharing_100", "sharing_1k", "sharing_64k", "sharing_mixed", "sharing_counted")


@dataclass(frozen=True)
class Job:
    """One process."""

    workload: str
    store: str
    malloc: str = "glibc"

    @property
    def is_timed(self):
        return self.workload in (*PROFILES, "hits", "snapshot")


def all_jobs():
    """Headroom runs on glibc, the default. The peers run on jemalloc, and where memory alone counts on every malloc."""
    jobs = []
    for profile in PROFILES:
        jobs += [Job(profile, store) for store in VARIANTS] + [Job(profile, peer, "jemalloc") for peer in PEERS]
    jobs += [Job("hits", "headroom")] + [Job("hits", peer, "jemalloc") for peer in PEERS]
    jobs += [Job(workload, "headroom") for workload in ("overhead", "overhead_timed", "idle", "snapshot", *CHURNS)]
    jobs += [Job("shift", store) for store in VARIANTS[:3]]
    for malloc in MALLOCS:
        jobs += [Job(workload, peer, malloc) for workload in ("overhead", "shift") for peer in PEERS]
        jobs += [Job("greedy_host", store, malloc) for store in ("headroom", "headroom_on_heap", "rocksdb_lru")]
    return jobs


class Figures:
    def __init__(self):
        self._samples = defaultdict(lambda: defaultdict(list))

    def add(self, job, benchmark):
        for counter, value in benchmark.items():
            if isinstance(value, float):
                self._samples[job.workload, job.store, counter][job.malloc].append(value)

    def by_malloc(self, workload, store, counter):
        samples = self._samples.get((workload, store, counter), {})
        return {malloc: statistics.median(values) for malloc, values in samples.items()}

    def best(self, workload, store, counter, pick=min):
        """NaN if it was not run."""
        return pick(self.by_malloc(workload, store, counter).values(), default=float("nan"))


def run_job(program, job):
    environment = dict(os.environ)
    if job.malloc != "glibc":
        library = ctypes.util.find_library(job.malloc)
        if library is None:
            sys.exit(f"{job.malloc} is not installed")
        environment["LD_PRELOAD"] = library
    command = [program, f"--benchmark_filter=^{job.workload}/{job.store}/", "--benchmark_format=json"]
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    (benchmark,) = json.loads(output)["benchmarks"]
    return benchmark


def measure(program, rounds, only):
    """Every round runs every timed job, so that drift in the machine's speed falls on all stores alike."""
    figures = Figures()
    jobs = [job for job in all_jobs() if re.search(only, f"{job.workload} {job.store} {job.malloc}")]
    for number in range(1, rounds + 1):
        for job in jobs:
            print(f"round {number}: {job.workload}, {job.store} on {job.malloc}", file=sys.stderr)
            figures.add(job, run_job(program, job))
        jobs = [job for job in jobs if job.is_timed]
    return figures
