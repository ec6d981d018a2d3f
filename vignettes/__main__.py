"""Run the vignettes, and write their pages or check that the stored ones are current."""

from __future__ import annotations

import argparse
import functools
import sys
import time
import traceback
from pathlib import Path
from typing import Any

import matplotlib

import semspec
from vignettes.tools import noise, page

FOLDER = Path(__file__).parent
SCRIPTS = {
    path.stem: path
    for path in sorted(FOLDER.glob("*.py"))
    if path.read_text(encoding="utf-8").startswith("# %%")
}


def build(script: Path, check: bool) -> list[str]:
    """The faults of one vignette. A page with faults is not written."""
    try:
        made = page.run(script)
    except Exception:
        return [traceback.format_exc()]
    stored = script.with_suffix(".md")
    if check:
        lacking = [path for path in (stored.name, *made.figures) if not (FOLDER / path).exists()]
        if lacking:
            return [f"{path} is missing" for path in lacking]
        return made.faults + noise.differences(stored.read_text(encoding="utf-8"), made.blocks)
    if not made.faults:
        (FOLDER / "figures").mkdir(exist_ok=True)
        for old in FOLDER.glob(f"figures/{script.stem}_[0-9]*.png"):
            old.unlink()
        for path, image in made.figures.items():
            (FOLDER / path).write_bytes(image)
        stored.write_text(made.text, encoding="utf-8")
    return made.faults


def shift_seeds(by: int) -> None:
    sample = semspec.Model.sample

    @functools.wraps(sample)
    def shifted(model: semspec.Model, seed: int = 0, **options: Any) -> semspec.Fit:
        return sample(model, seed=seed + by, **options)

    semspec.Model.sample = shifted


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m vignettes", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(SCRIPTS)}; all by default")
    parser.add_argument("--check", action="store_true", help="write nothing; fail if stale")
    parser.add_argument(
        "--shift", type=int, default=0, help="check with other draws, as another machine would"
    )
    options = parser.parse_args()
    for name in set(options.names) - SCRIPTS.keys():
        parser.error(f"there is no vignette {name}")
    if options.shift:
        shift_seeds(options.shift)
    matplotlib.use("agg")
    sys.path.insert(0, str(FOLDER))  # as when a script is run, so that it finds prose.py
    failed = False
    for name in options.names or SCRIPTS:
        start = time.perf_counter()
        faults = build(SCRIPTS[name], options.check or bool(options.shift))
        spent = f"{time.perf_counter() - start:.0f} s"
        print(f"{name}: {'FAILED' if faults else 'ok'} ({spent})", *faults, sep="\n  ", flush=True)
        failed |= bool(faults)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
