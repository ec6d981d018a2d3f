"""What a user waits for, and how time and memory grow with the size of a problem."""

import argparse
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

import semspec
from benchmarks import page
from benchmarks import workloads as w
from benchmarks.record import CACHE, CASES, Section, rounded
from tests.support.reference import FOLDER, case

QUIET = {"seed": 1, "progress": False}
FIXED_RUN = {"chains": 1, "warmup": 150, "draws": 150, "threads": 1}
# The workload and its arguments.
SIZES = {
    "1,000,000 rows, 30 indicators": (w.linear, (1_000_000, 5, 6)),
    "Random-intercept cross-lagged panel, 500 rows": (w.panel, (500,)),
    "Growth with a slope variance near zero, 300 rows": (w.growth, (300,)),
    "Bifactor, 500 rows": (w.bifactor, (500,)),
    "Scalar invariance, 20 groups of 200": (w.groups, (20,)),
    "100 indicators, 10 factors, 1,000 rows": (w.indicators, (100,)),
    "bfi: 25 six-point items, 2,436 rows": (w.big_five, (2436,)),
    "5,000 rows, 40 items, 20% missing": (w.missing_values, (5000, 5, 8)),
    "100,000 rows in 2,000 clusters": (w.two_levels, (100_000,)),
    "Cai, Song and Lee's simulation, complete": (w.mixed_types_paper, (None,)),
    "The same with 30% non-ignorable missing values": (w.mixed_types_paper, ("A",)),
    "Liu and Song's first simulation, K=auto": (w.unknown_k_paper, ()),
}
BY_ROWS = (
    w.linear,
    w.two_levels,
    w.missing_values,
    w.mechanism,
    w.ordinal,
    w.product,
    w.mixed,
    w.mixture,
)
BY_WIDTH = {w.indicators: (10, 20, 40, 80), w.groups: (2, 8, 32), w.classes: (2, 4, 16)}


def new_process(arguments, **env):
    """Seconds on the clock and of CPU, from starting Python until it has ended."""
    # pip compiles modules to bytecode; without that, every start would take twice as long.
    env |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(CACHE / "bytecode")}
    before, start = os.times(), time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env={**os.environ, **env}, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, after = time.perf_counter() - start, os.times()
    cpu = sum(after[2:4]) - sum(before[2:4])
    return {"seconds": rounded(seconds), "cpu_seconds": rounded(cpu)}


def fit_command(name, model=None):
    options = json.loads((FOLDER / name / "reference.json").read_text())["options"] or {}
    flags = [word for key, value in options.items() for word in (f"--{key}", value)]
    files = [model or FOLDER / name / "model.txt", FOLDER / name / "data.csv"]
    return ["-m", "semspec", "fit", *files, *flags, "--seed", 1]


def waits(section):
    commands = {"import semspec": ["-c", "import semspec"]}
    commands["semspec demo"] = ["-m", "semspec", "demo"]
    commands.update((name, fit_command(name)) for name in CASES)
    for name, arguments in commands.items():
        new_process(arguments)  # compiles
        runs = sorted((new_process(arguments) for _ in range(3)), key=lambda run: run["seconds"])
        section.add(case=name, **runs[1])


def first_fits(section):
    """Each with an empty cache. These reach every kernel between them."""
    with tempfile.TemporaryDirectory() as folder:
        auto = Path(folder, "auto.txt")
        auto.write_text((FOLDER / "mixture" / "model.txt").read_text().replace("K=2", "K=auto"))
        commands = {name: fit_command(name) for name in ("ordinal", "mixed", "mixture")}
        commands["mixture, K=auto"] = fit_command("mixture", auto)
        commands["semspec demo"] = ["-m", "semspec", "demo"]
        new_process(commands["semspec demo"])  # leaves the bytecode
        for name, arguments in commands.items():
            cache = tempfile.mkdtemp(dir=folder)
            section.add(case=name, **new_process(arguments, NUMBA_CACHE_DIR=cache))


def threads(section):
    """The whole call of `sample` with defaults, and with a run long enough to outweigh the rest."""

    def seconds(model, **options):
        start = time.perf_counter()
        model.sample(**options, **QUIET)
        return time.perf_counter() - start

    for name in CASES:
        model, gains = case(name)[0], {}
        thin = round(2 / model.sample(draws=1000, **QUIET).timing["sampling"]) + 1
        for run, options in {"default": {}, "long": {"draws": 1000, "thin": thin}}.items():
            pairs = [[seconds(model, threads=k, **options) for k in (1, 2)] for _ in range(3)]
            gains[run] = rounded(statistics.median(one / two for one, two in pairs))
        section.add(case=name, **gains)


def _measure(workload, arguments, options):
    warnings.simplefilter("ignore", semspec.SemspecWarning)
    text, data, own = workload(*arguments)
    # Loads the compiled code, and leaves the memory that a full fit needs untouched.
    few = data[:: len(data) // 2500 + 1]
    semspec.fit(text, few, chains=1, warmup=2, draws=2, **own, **QUIET)
    process, done = psutil.Process(), threading.Event()
    held = [process.memory_info().rss]

    def watch():
        while not done.wait(0.01):
            held.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start, cpu = time.perf_counter(), time.process_time()
    fit = semspec.fit(text, data, **own, **options, **QUIET)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    done.set()
    return {
        "seconds": rounded(seconds),
        "cpu_seconds": rounded(cpu),
        "sampling_seconds": rounded(fit.timing["sampling"]),
        "peak_mb": round(max(held) / 1e6),
        "added_mb": round((max(held) - held[0]) / 1e6),
        "converged": fit.converged,
    }


def measure(workload, arguments, **options):
    """One fit, in a process of its own so that its memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, workload, arguments, options).result()


def sizes(section):
    for name, (workload, arguments) in SIZES.items():
        section.add(case=name, **measure(workload, arguments))


def rows(section):
    for workload in BY_ROWS:
        runs = {n: measure(workload, (n,), **FIXED_RUN) for n in (1000, 10_000, 100_000)}
        section.add(case=workload.__name__.replace("_", " "), runs=runs)


def widths(section):
    for workload, counts in BY_WIDTH.items():
        for count in counts:
            section.add(case=f"{count} {workload.__name__}", **measure(workload, (count,)))


def main():
    parts = {part.__name__: part for part in (waits, first_fits, threads, sizes, rows, widths)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.costs", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    for name in parser.parse_args().only:
        parts[name](Section(name))
    page.write()


if __name__ == "__main__":
    main()
