"""Write the tables of docs/speed.md from the results files."""

import re
from itertools import pairwise

from benchmarks.record import CASES, RESULTS, ROOT, read

PAGE = ROOT / "docs" / "speed.md"
PEER_TARGET, THREAD_TARGET, GROWTH_TARGET, MEMORY_TARGET_MB = 10, 1.7, 11, 1000


def number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def peers(row):
    own = row["semspec"]
    rates = [row[program]["ess_per_cpu_second"] for program in ("semspec", "stan", "jags")]
    ratio = rates[0] / max(rates[1:])
    cells = {
        "semspec": number(rates[0]),
        "Range over seeds": " to ".join(map(number, own["range"])),
        "Stan": number(rates[1]),
        "JAGS": number(rates[2]),
        "Times the faster peer": number(ratio),
        "The same, for the whole call": number(
            ratio * own["cpu_seconds"] / own["whole_call_seconds"]
        ),
    }
    slow = f"{ratio:.1f} times the faster peer, against {PEER_TARGET}"
    return cells, [slow] * (ratio < PEER_TARGET)


def timed(row):
    cells = {"Seconds": number(row["seconds"]), "CPU seconds": number(row["cpu_seconds"])}
    missed = []
    if "added_mb" in row:
        cells["MB beyond the data"] = f"{row['added_mb']:,}"
        missed += ["did not converge"] * (not row["converged"])
        missed += [f"{row['added_mb']:,} MB"] * (row["added_mb"] > MEMORY_TARGET_MB)
    if target := row.get("target"):
        cells["Target, seconds"] = str(target)
        missed += [f"{number(row['seconds'])} s, against {target}"] * (row["seconds"] > target)
    return cells, missed


def threads(row):
    cells = {"With defaults": f"{row['default']:.2f}", "In a longer run": f"{row['long']:.2f}"}
    runs = {"default": "with defaults", "long": "in a longer run"}
    low = [f"{row[run]:.2f} {words}" for run, words in runs.items() if row[run] < THREAD_TARGET]
    return cells, [f"a gain of {' and '.join(low)}, against {THREAD_TARGET}"] * bool(low)


def rows(row):
    cells, missed = {}, []
    for key, unit in (("cpu_seconds", "CPU s"), ("peak_mb", "peak MB")):
        values = [run[key] for run in row["runs"].values()]
        growth = max(b / a for a, b in pairwise(values))
        cells[unit[0].upper() + unit[1:]] = " / ".join(map(number, values))
        cells[f"Largest growth in {unit}"] = f"{growth:.1f}"
        missed += [f"{growth:.1f}-fold growth in {unit}, against 11"] * (growth > GROWTH_TARGET)
    return cells, missed


TABLES = {
    "peers": (peers, "Efficiency"),
    "waits": (timed, "Wait"),
    "first_fits": (timed, "First fit"),
    "threads": (threads, "Two threads"),
    "sizes": (timed, "Size"),
    "rows": (rows, "Rows"),
    "widths": (timed, "Width"),
}


def parts():
    """The text for each marked place in the page."""
    found, shortfalls, machines = {}, [], {}
    for name, (cells_of, title) in TABLES.items():
        if not (RESULTS / f"{name}.json").exists():
            found[name] = "Not measured."
            shortfalls.append(f"- {title}: not measured.")
            continue
        results, lines = read(name), []
        for row in results["rows"]:
            cells, missed = cells_of(row)
            lines = lines or [["", *cells], ["---", *["---:"] * len(cells)]]
            lines.append([row["case"], *cells.values()])
            shortfalls += [f"- {title}, {row['case']}: {text}." for text in missed]
        found[name] = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        machine = "{processor}, {cores} cores, {memory_gb} GB, {system}; {software}; {date}."
        machines[machine.format(**results["machine"])] = None
        if name == "peers":
            absent = sorted(set(CASES) - {row["case"] for row in results["rows"]})
            shortfalls += [f"- {title}, {case}: not measured." for case in absent]
            versions = [results["rows"][0][program]["version"] for program in ("stan", "jags")]
            found[name] += f"\n\nThe peers are {' and '.join(versions)}."
    found["machine"] = "\n\n".join(machines)
    found["shortfalls"] = "\n".join(shortfalls) or "Every target above is met."
    return found


def filled(text):
    found = parts()
    return re.sub(
        r"<!-- (\w+) -->\n.*?<!-- end -->",
        lambda place: f"<!-- {place[1]} -->\n\n{found[place[1]]}\n\n<!-- end -->",
        text,
        flags=re.DOTALL,
    )


def write():
    PAGE.write_text(filled(PAGE.read_text()))


if __name__ == "__main__":
    write()
