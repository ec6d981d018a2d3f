"""Results files, and the machine that they were measured on."""

import datetime
import json
import os
import platform
from importlib.metadata import version
from pathlib import Path

import platformdirs
import psutil

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"
CACHE = platformdirs.user_cache_path("semspec-benchmarks")
CASES = sorted(path.parent.name for path in (ROOT / "tests" / "reference").glob("*/model.txt"))


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return {
        "date": datetime.date.today().isoformat(),
        "processor": next(names, platform.processor()),
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "system": f"{platform.system()} {platform.machine()}",
        "software": f"Python {platform.python_version()}, numba {version('numba')}",
    }


class Section:
    """Rows of one table. Each is printed and saved at once, so a broken run keeps what it has."""

    def __init__(self, name, keep=False):
        self.path = RESULTS / f"{name}.json"
        earlier = read(name)["rows"] if keep and self.path.exists() else []
        self.rows = {row["case"]: row for row in earlier}

    def add(self, **row):
        self.rows[row["case"]] = row
        print(json.dumps(row), flush=True)
        content = {"machine": machine(), "rows": list(self.rows.values())}
        RESULTS.mkdir(exist_ok=True)
        self.path.write_text(json.dumps(content, indent=1, default=float) + "\n")


def read(name):
    return json.loads((RESULTS / f"{name}.json").read_text())


def rounded(value):
    return float(f"{value:.4g}")
