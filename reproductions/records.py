"""A cell's figures on disk: one small JSON file, with a line for each entry."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return round(value, 4) if math.isfinite(value) else None
    return value


def write(folder: Path, study: str, name: str, record: dict[str, Any]) -> None:
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in _plain(record).items())
    (folder / study).mkdir(parents=True, exist_ok=True)
    (folder / study / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def read(folder: Path, study: str) -> dict[str, dict[str, Any]]:
    """By cell, those that have been run."""
    return {
        p.stem: json.loads(p.read_text("utf-8")) for p in sorted(folder.glob(f"{study}/*.json"))
    }
