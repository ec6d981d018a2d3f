"""Reading a figure back, as it is rendered."""

import numpy as np
import pandas as pd
from matplotlib.text import Text

from tests.support.fitting import items


def texts(figure):
    return [t.get_text() for t in figure.findobj(Text) if t.get_text() and t.get_visible()]


def noise(n=120):
    """Simulated columns with no structure, for fits with made-up draws."""
    names = [*items(1, 26), *items(1, 4, "x"), "m1", "m2", "w"]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(n, len(names))), columns=names)
    data["cluster"], data["arm"] = np.arange(n) // 6, np.resize(["a", "b", "c"], n)
    return data.assign(w=data.groupby("cluster")["w"].transform("first"))
