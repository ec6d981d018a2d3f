"""R holds a fit as its stored bytes, so `saveRDS` needs nothing special.

The latest fits stay open here, which saves loading one for every call.
"""

from __future__ import annotations

import hashlib

import semspec

_MOST = 8
_open: dict[bytes, semspec.Fit] = {}


def stored(fit: semspec.Fit) -> bytes:
    content = fit.to_bytes()
    _keep(hashlib.sha256(content).digest(), fit)
    return content


def opened(content: bytes) -> semspec.Fit:
    key = hashlib.sha256(content).digest()
    fit = _open.pop(key) if key in _open else semspec.load(content)
    _keep(key, fit)
    return fit


def _keep(key: bytes, fit: semspec.Fit) -> None:
    _open[key] = fit
    while len(_open) > _MOST:
        del _open[next(iter(_open))]
