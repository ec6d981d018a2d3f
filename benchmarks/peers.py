"""Every reference case in semspec, JAGS and Stan: minimum bulk ESS per CPU second."""

import argparse
import json
import os
import shutil
import subprocess
import time

from benchmarks import page
from benchmarks.record import CACHE, CASES, ROOT, Section, read, rounded
from tests.support.reference import case

# Shares of the run lengths in peer_cases.R. Warm-up shrinks too, so it keeps its share.
# JAGS is far behind Stan in every case, so a rough figure serves.
SCALES = {"jags": 0.15, "stan": 1.0}
SEEDS = range(1, 6)


def peer(name, program):
    command = ["Rscript", ROOT / "benchmarks" / "run_peer.R", name, program, str(SCALES[program])]
    env = {"PEERS_BUILD": str(CACHE), **os.environ}
    return json.loads(subprocess.run(command, env=env, stdout=subprocess.PIPE, check=True).stdout)


def own(name):
    """The median of several seeds, each with the default warm-up and as many draws as Stan."""
    model, reference = case(name)
    options = {"draws": reference["peers"]["stan"]["draws"], "threads": 1, "progress": False}
    model.sample(seed=0, **options)  # compiles
    runs = []
    for seed in SEEDS:
        start = time.process_time()
        fit = model.sample(seed=seed, **options)
        whole, cpu = time.process_time() - start, fit.timing["sampling"]
        free = fit.summary().query("free")
        ess = free["ess_bulk"].min()
        runs.append(
            {
                "cpu_seconds": rounded(cpu),
                "whole_call_seconds": rounded(whole),
                "min_ess_bulk": rounded(ess),
                "ess_per_cpu_second": rounded(ess / cpu),
                "max_rhat": round(free["rhat"].max(), 4),
                "slowest": free.loc[free["ess_bulk"].idxmin(), ["lhs", "op", "rhs"]].to_dict(),
            }
        )
    runs.sort(key=lambda run: run["ess_per_cpu_second"])
    return {**runs[len(runs) // 2], "range": [runs[k]["ess_per_cpu_second"] for k in (0, -1)]}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    parser.add_argument(
        "--alone", action="store_true", help="run semspec against the stored peers; save nothing"
    )
    arguments = parser.parse_args()
    if arguments.alone:
        for row in (row for row in read("peers")["rows"] if row["case"] in arguments.only):
            found = own(row["case"])
            best = max(row[program]["ess_per_cpu_second"] for program in SCALES)
            print(f"{row['case']}: {found['ess_per_cpu_second'] / best:.1f} times", found)
        return
    if not shutil.which("Rscript") or not os.environ.get("CMDSTAN"):
        parser.error("this needs R with rjags, and CMDSTAN set; see docs/speed.md")
    section = Section("peers", keep=arguments.only != CASES)
    for name in arguments.only:
        section.add(case=name, semspec=own(name), **{p: peer(name, p) for p in SCALES})
    page.write()


if __name__ == "__main__":
    main()
