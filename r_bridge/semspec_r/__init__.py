"""semspec from R, and lavaan from Python."""

from semspec_r.installing import install
from semspec_r.lavaan import compare_with_lavaan
from semspec_r.script import run_script

__all__ = ["compare_with_lavaan", "install", "run_script"]
