"""Short runs, for tests of what is done with the draws."""

import warnings

import semspec


def short_fit(text, data, **options):
    options = {"seed": 1, "threads": 1, "progress": False, "chains": 2, "draws": 500, **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", semspec.SemspecWarning)
        return semspec.fit(text, data, **options)
