# %% [markdown]
# # Coming from lavaan
#
# Your model strings work as they are. This page refits the example of lavaan's tutorial, nine
# ability tests of pupils in two schools (Holzinger and Swineford 1939), and asks whether each test
# measures one ability only. [from_lavaan.R](from_lavaan.R) is a version for R, where
# `compare_lavaan(fit)` sets both programs' estimates side by side.
#
# | In lavaan | In semspec |
# | --- | --- |
# | `cfa(model, data)`, `sem(model, data)` | `semspec.fit(model, data)` |
# | `growth(model, data)` | `growth=True` |
# | `group.equal = "loadings"`, `std.lv = TRUE` | `group_equal="loadings"`, `std_lv=True` |
# | `missing = "ml"`, `meanstructure = TRUE` | always so |
# | `sample.cov = S, sample.nobs = n` | `semspec.Moments(S, n)` as the data |
# | `summary(fit)` | `print(fit)` |
# | `parameterEstimates(fit)` | `fit.summary()` |
# | `standardizedSolution(fit)` | `fit.summary(standardized=True)` |
# | `fitMeasures(fit)` | `fit.check()`, `fit.criteria()` |
# | `lavResiduals(fit)` | `fit.residuals()` |
# | `anova(fit0, fit1)` | `semspec.compare([fit0, fit1])` |
# | `lavPredict(fit)` | `fit.scores()` |
# | `se = "bootstrap"` | not needed: an interval of `ab := a*b` comes from its own draws |
#
# [The language](../docs/language.md#differences-from-lavaan) lists the few differences in syntax.
#
# ## The same string

# %%
import semspec

pupils = semspec.datasets.load("holzinger")
model = """
    visual  =~ x1 + x2 + x3
    textual =~ x4 + x5 + x6
    speed   =~ x7 + x8 + x9
"""
simple = semspec.fit(model, pupils, seed=1)
print(simple)

# %% tags=["prose"]
from prose import say, told

checks = simple.check()
assert checks["ppp"] < 0.01 and checks["brmsea"] > 0.08
say(f"""
    `Mean` and `SD` stand where lavaan has the estimate and its standard error. There is no p-value
    for a parameter: read its interval, or ask `fit.hypothesis`. The posterior predictive p plays
    the part of the chi-square test. It is {checks["ppp"]:.2f}, and the RMSEA is
    {checks["brmsea"]:.2f}, so the model does not fit.

    ## In place of modification indices

    Maximum likelihood cannot free all cross-loadings at once, because the model would not be
    identified. A prior can say that each is *nearly* zero, and let the data pull out those that are
    not. With `std_lv`, and tests whose SDs are about one, this prior allows a cross-loading of up
    to about 0.2.
""")

# %% Cross-loadings under a small-variance prior, with their intervals
others = {"visual": "456789", "textual": "123789", "speed": "123456"}
crossed = [f"{factor} =~ x{j}" for factor, tests in others.items() for j in tests]
nearly_zero = "\n".join(path.replace("=~ ", '=~ prior("normal(0, 0.1)")*') for path in crossed)
loose = semspec.fit(model + nearly_zero, pupils, std_lv=True, seed=1)
loose.plot("forest", parameters=crossed)

# %% tags=["prose"]
found = loose.estimates(*crossed)
assert found["mean"].abs().idxmax() == "visual=~x9" and found.loc["visual=~x9", "lower"] > 0
say(f"""
    The largest is that of `x9` on `visual`, {told(found.loc["visual=~x9"])}, even though the prior
    holds it back. That makes sense: `x9` times pupils at telling straight capitals from curved
    ones. Free it, and compare.
""")

# %%
freed = semspec.fit(model + "visual =~ x9", pupils, seed=1)
table = semspec.compare({"simple": simple, "x9 freed": freed, "all nearly zero": loose}, "looic")
table

# %% tags=["prose"]
looic, ppp = table["looic"], freed.check()["ppp"]
own, cross = (
    row for _, row in freed.estimates("speed=~x9", "visual=~x9", standardized=True).iterrows()
)
assert looic["simple"] - looic["x9 freed"] > 20 and abs(own["mean"] - cross["mean"]) < 0.15
assert ppp < 0.05
say(f"""
    One loading lowers `looic` by {looic["simple"] - looic["x9 freed"]:.0f}. So `x9` measures two
    abilities about equally: its standardized loading is {told(own)} on `speed` and {told(cross)} on
    `visual`. A speed score that includes it will favour pupils who are good at visual tasks.

    Smaller misfit remains (`ppp` is {ppp:.2f}). And the loading was found and tested in the same
    data, so it needs a new sample, just as after a modification index.
""")
