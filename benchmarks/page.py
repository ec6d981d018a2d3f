"""Write the tables of docs/speed.md from the results files."""

import re
from itertools import pairwise
from statistics import geometric_mean, median

from benchmarks.record import CASES, RESULTS, ROOT, read

PAGE = ROOT / "docs" / "speed.md"


def number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def peers(row):
    own = row["semspec"]
    rates = [row[program]["ess_per_cpu_second"] for program in ("semspec", "stan", "jags")]
    ratio = rates[0] / max(rates[1:])
    return {
        "semspec": number(rates[0]),
        "Range over seeds": " to ".join(map(number, own["range"])),
        "Stan": number(rates[1]),
        "JAGS": number(rates[2]),
        "Times the faster peer": number(ratio),
        "The same, for the whole call": number(
            ratio * own["cpu_seconds"] / own["whole_call_seconds"]
        ),
    }


def timed(row):
    cells = {"Seconds": number(row["seconds"]), "CPU seconds": number(row["cpu_seconds"])}
    if "added_mb" in row:
        cells["MB beyond the data"] = f"{row['added_mb']:,}"
        cells["Seconds"] += " (did not converge)" * (not row["converged"])
    return cells


def threads(row):
    return {"With defaults": f"{row['default']:.2f}", "In a longer run": f"{row['long']:.2f}"}


def rows(row):
    cells = {}
    for key, unit in (("cpu_seconds", "CPU s"), ("peak_mb", "peak MB")):
        values = [run[key] for run in row["runs"].values()]
        cells[unit[0].upper() + unit[1:]] = " / ".join(map(number, values))
        cells[f"Largest growth in {unit}"] = f"{max(b / a for a, b in pairwise(values)):.1f}"
    return cells


def over_seeds(row):
    seconds = row["cpu_seconds"]
    return {
        "CPU seconds": number(seconds[len(seconds) // 2])
        + " (did not converge)" * (not row["converged"]),
        "Range over seeds": f"{number(seconds[0])} to {number(seconds[-1])}" * (len(seconds) > 1),
    }


def times_the_peer(row):
    return median(row["cpu_seconds"]) / row["peer_seconds"]


def everyday(row):
    peer = {"Peer": row["peer"], "Its CPU seconds": number(row["peer_seconds"])}
    return over_seeds(row) | peer | {"Times the peer": number(times_the_peer(row))}


def latent_classes(row):
    peer = row["polca_seconds"]
    return over_seeds(row) | {"poLCA, ten starts": "" if peer is None else number(peer)}


def random_slopes(row):
    return over_seeds(row) | {"lme4": number(row["lme4_seconds"])}


def nested_integrals(row):
    return {"CPU seconds": number(row["cpu_seconds"])}


def follow_ups(row):
    base, *larger = row["runs"].values()
    cells = {"Model": row["model"], "CPU s": f"{base['cpu_seconds']:.3f}"}
    for title, run in zip(("10 × rows", "4 × variables"), larger, strict=True):
        cells[f"Growth, {title}"] = f"{run['cpu_seconds'] / base['cpu_seconds']:.1f}"
    cells["MB added"] = " / ".join(f"{run['added_mb']:,}" for run in row["runs"].values())
    return cells


def after_everyday(row):
    fit = row["fit_seconds"]
    ratios = {name: number(seconds / fit) for name, seconds in row["seconds"].items()}
    calls = ("check", "looic", "report")
    return {"Fit, CPU s": number(fit)} | {f"`{name}`": ratios.get(name, "") for name in calls}


def families(row):
    note = " (did not converge)" * (not row["converged"])
    return {"CPU seconds": number(row["cpu_seconds"]) + note}


def effects(row):
    titles = {"margins": "`margins`", "mediation": "`mediation`", "moderated": "With `at`"}
    return {title: number(row[key]) for key, title in titles.items()}


def surveys(row):
    plain, design = row["plain_seconds"], row["design_seconds"]
    ratio = f"{design / plain:.2f}" + " (did not converge)" * (not row["converged"])
    return {"Without": number(plain), "With the design": number(design), "Ratio": ratio}


def series_stan(row):
    ours, theirs = (row[program]["ess_per_cpu_second"] for program in ("semspec", "stan"))
    return {"semspec": number(ours), "Stan": number(theirs), "Ratio": number(ours / theirs)}


TABLES = {
    "everyday": everyday,
    "further": everyday,
    "series": over_seeds,
    "series_stan": series_stan,
    "surveys": surveys,
    "effects": effects,
    "exploratory": families,
    "families": families,
    "latent_classes": latent_classes,
    "random_slopes": random_slopes,
    "nested_integrals": nested_integrals,
    "transitions": over_seeds,
    "peers": peers,
    "waits": timed,
    "first_fits": timed,
    "threads": threads,
    "sizes": timed,
    "rows": rows,
    "widths": timed,
    "after_everyday": after_everyday,
    "follow_ups": follow_ups,
}


def parts():
    """The text for each marked place in the page."""
    found, machines = {}, {}
    for name, cells_of in TABLES.items():
        if not (RESULTS / f"{name}.json").exists():
            found[name] = "Not measured."
            continue
        results, lines = read(name), []
        for row in results["rows"]:
            cells = cells_of(row)
            lines = lines or [["", *cells], ["---", *["---:"] * len(cells)]]
            lines.append([row["case"], *cells.values()])
        found[name] = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        machine = "{processor}, {cores} cores, {memory_gb} GB, {system}; {software}; {date}."
        machines[machine.format(**results["machine"])] = None
        if name == "everyday":
            mean = geometric_mean(map(times_the_peer, results["rows"]))
            found[name] += f"\n\nThe geometric mean of the ratios is {number(mean)}."
        if name == "peers":
            versions = [results["rows"][0][program]["version"] for program in ("stan", "jags")]
            found[name] += f"\n\nThe peers are {' and '.join(versions)}."
            if absent := sorted(set(CASES) - {row["case"] for row in results["rows"]}):
                found[name] += f" Not measured: {', '.join(absent)}."
    found["machine"] = "\n\n".join(machines)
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
