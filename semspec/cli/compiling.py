"""`semspec compile`: fill the cache, so that no later fit waits for the compiler."""

from __future__ import annotations

from argparse import Namespace

from semspec.cli import streams
from semspec.core.errors import SemspecError

_ADVICE = "Set NUMBA_CACHE_DIR to a writable folder with free space."


def compile_all(arguments: Namespace) -> int:
    """A fit works round a cache that it cannot write. Here that is the failure to report."""
    from semspec.studies import small_fits
    from semspec_samplers.native import cache
    from semspec_samplers.native.second_process import compiling_ahead

    try:
        folder = cache.insist_on_own_folder()
    except OSError as error:
        raise SemspecError(f"Cannot write to the cache: {error}. {_ADVICE}") from None
    with compiling_ahead(["semspec_samplers"]):
        for number, (text, options) in enumerate(small_fits.MODELS, 1):
            if not arguments.quiet:
                streams.say(f"semspec: compiling for model {number} of {len(small_fits.MODELS)}")
            small_fits.fit_briefly(text, options)
            if cache.failures:
                raise SemspecError(f"Cannot write to the cache: {cache.failures[0]}. {_ADVICE}")
    print(f"Every sampler step is compiled, and kept in {folder}.")
    return 0
