"""Runs the benchmarks, prints Markdown tables of the figures and the ratios, and draws the charts."""

import argparse
import math
import statistics
from pathlib import Path

import matplotlib

matplotlib.use("svg")
import matplotlib.pyplot as plt

from runs import CHURNS, MALLOCS, PEERS, PROFILES, VARIANTS, measure

NAMES = {
    "headroom": "Headroom",
    "headroom_budget": "Headroom, max_memory",
    "headroom_adaptive": "Headroom, adaptive",
    "headroom_hits_per_byte": "Headroom, hits_per_byte",
    "headroom_estimating": "Headroom, with the curve",
    "hyper_clock": "HyperClockCache",
    "rocksdb_lru": "LRUCache",
}
COLOURS = dict(zip(NAMES, ("#0b6bcb", "#084a8c", "#6fb1f2", "#9ccaf6", "#c4dffa", "#d9730d", "#e8b36b")))
PHASES = "1234"


def table(title, header, rows):
    rows = [row for row in rows if any(cell != "" for cell in row[1:])]
    if rows:
        print(f"\n### {title}\n")
        for row in (header, ["---"] * len(header), *rows):
            print("| " + " | ".join(row) + " |")


def joined(values, digits):
    return " / ".join(f"{value:.{digits}f}" for value in values if not math.isnan(value))


def print_production(figures):
    def by_profile(title, counters, digits):
        rows = [
            [name] + [joined((figures.best(profile, store, counter) for counter in counters), digits) for profile in PROFILES]
            for store, name in NAMES.items()
        ]
        table(title, ["Store", *PROFILES], rows)

    def speedups(store, other):
        return [figures.best(p, other, "cpu_ns") / figures.best(p, store, "cpu_ns") for p in PROFILES]

    rows = []
    for store, other in (*(("headroom", peer) for peer in PEERS), *((variant, "headroom") for variant in VARIANTS[1:])):
        ratios = speedups(store, other)
        mean = math.nan if any(map(math.isnan, ratios)) else statistics.geometric_mean(ratios)
        rows.append([f"{NAMES[store]} to {NAMES[other]}"] + [joined([ratio], 2) for ratio in (*ratios, mean)])
    table("Ratio of speed, on 1 thread", ["Stores", *PROFILES, "Mean"], rows)
    by_profile("Processor time a request, in ns, on 1 / 2 threads", ("cpu_ns", "cpu_ns_on_2"), 0)
    by_profile("Hit ratio", ("hit",), 3)
    by_profile("Payload / RSS, and peak RSS / capacity", ("payload", "peak"), 2)
    by_profile("p99.99 of a request, in µs", ("p9999_us",), 0)


def print_hits(figures):
    cases = {
        "read_16": "`read`, 16 B key, no deadline",
        "read_8_timed": "`read`, 8 B key",
        "read_20_timed": "`read`, 20 B key",
        "read_44_timed": "`read`, 44 B key",
        "get_44_timed": "`get`, 44 B key",
        "get_all_44_timed": "`get_all` of 32, for each 44 B key",
    }
    stores = ("headroom", *PEERS)
    rows = [[label] + [joined([figures.best("hits", store, case)], 0) for store in stores] for case, label in cases.items()]
    table("A hit, in ns", ["Call", *(NAMES[store] for store in stores)], rows)


def print_sharing(figures):
    labels = ("100 B", "1 KiB", "64 KiB", "100 B to 64 KiB", "100 B, count limit")
    counters = {
        "fences": "`membarrier` calls",
        "level_updates": "Updates of the levels",
        "defragmentations": "Defragmentations",
        "limit_writes": "Writes to the limit's count",
    }
    rows = [[label] + [joined([figures.best(c, "headroom", counter)], 0) for c in CHURNS] for counter, label in counters.items()]
    table("Counts for a million puts", ["Values", *labels], rows)


def print_snapshot(figures):
    def of(*counters):
        return [figures.best("snapshot", "headroom", counter) for counter in counters]

    load, put = of("load_ns", "put_ns")
    rows = [
        ["Saving, MiB a second", joined(of("save_mib_s"), 0)],
        ["Loading / putting, ns an entry", joined((load, put), 0)],
        ["Speed of loading to putting", joined([put / load], 2)],
        ["Share of the entries loaded", joined(of("loaded"), 3)],
        ["Hit ratio without / with the restart", joined(of("hit_before", "hit_after"), 3)],
    ]
    table("A snapshot of 1 GiB", ["Measure", "Result"], rows)


def shift(figures, store, counter):
    return [figures.best("shift", store, counter + phase, min if counter == "peak" else max) for phase in PHASES]


def print_memory(figures):
    rows = [
        [name] + [joined([figures.best(w, store, "bytes")], 1) for w in ("overhead", "overhead_timed")]
        for store, name in NAMES.items()
    ]
    table("Resident bytes an entry, beyond key and value", ["Store", "Without a deadline", "With one"], rows)

    rows = [[name] + [joined(shift(figures, s, c), 2) for c in ("peak", "payload", "hot")] for s, name in NAMES.items()]
    table("Shift, in phases 1 / 2 / 3 / 4", ["Store", "Peak RSS / capacity", "Payload / RSS", "Hot keys kept"], rows)

    def greedy(store, counter, digits):
        return joined((figures.by_malloc("greedy_host", store, counter).get(m, math.nan) for m in MALLOCS), digits)

    stores = {"headroom": "Headroom, off-heap", "headroom_on_heap": "Headroom, on-heap", "rocksdb_lru": "LRUCache"}
    columns = (("peak_mib", 0), ("hot", 2), ("regrown", 2), ("refusals", 0))
    rows = [[name] + [greedy(store, *column) for column in columns] for store, name in stores.items()]
    header = ["Store", "Peak RSS, MiB", "Hot keys kept", "Size afterwards / before", "Refusals"]
    table("Greedy host, on " + " / ".join(MALLOCS), header, rows)
    table("Idle", ["Store", "Percent of a core"], [["Headroom", joined([figures.best("idle", "headroom", "percent")], 2)]])


def draw(path, panels):
    """A row of bar charts, from pairs of a title and each store's figure."""
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "headroom", "font.size": 9})
    stores = [store for store in NAMES if any(not math.isnan(values[store]) for _, values in panels)]
    if not stores:
        return
    figure, axes = plt.subplots(1, len(panels), figsize=(10, 0.8 + 0.3 * len(stores)), sharey=True, layout="constrained")
    for axis, (title, values) in zip(axes, panels):
        shown = [store for store in stores if not math.isnan(values[store])]
        bars = axis.barh([stores.index(s) for s in shown], [values[s] for s in shown], color=[COLOURS[s] for s in shown])
        axis.bar_label(bars, fmt="%.3g", padding=2)
        axis.set(title=title, xticks=[], yticks=range(len(stores)), yticklabels=[NAMES[store] for store in stores])
        axis.margins(x=0.2)
        axis.spines[["top", "right", "bottom"]].set_visible(False)
    axes[0].invert_yaxis()
    figure.savefig(path, metadata={"Date": None})


def draw_charts(figures, folder):
    draw(folder / "speed.svg", [(f"{p}, ns", {s: figures.best(p, s, "cpu_ns") for s in NAMES}) for p in PROFILES])
    draw(
        folder / "memory.svg",
        [
            ("Overhead, bytes an entry", {s: figures.best("overhead", s, "bytes") for s in NAMES}),
            ("Shift: peak RSS / capacity", {s: max(shift(figures, s, "peak")) for s in NAMES}),
            ("Shift: payload / RSS at the end", {s: shift(figures, s, "payload")[-1] for s in NAMES}),
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", required=True)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="run the jobs whose 'workload store malloc' matches this pattern")
    parser.add_argument("--charts", type=Path, required=True, help="the folder for speed.svg and memory.svg")
    arguments = parser.parse_args()

    figures = measure(arguments.program, arguments.rounds, arguments.only)
    print_production(figures)
    print_hits(figures)
    print_sharing(figures)
    print_memory(figures)
    print_snapshot(figures)
    draw_charts(figures, arguments.charts)


if __name__ == "__main__":
    main()
