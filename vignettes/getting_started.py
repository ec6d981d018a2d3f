# %% [markdown]
# # Getting started
#
# Did countries that had industrialised by 1960 have more democracy in 1965, and if so, was that
# only because they already had more in 1960? The data are Bollen's (1989), on developing
# countries, and ship with semspec.
#
# Neither idea can be measured directly. `x1` to `x3` are indicators of industry: national product,
# energy use and the industrial labour force. `y1` to `y4` rate the press, the opposition, elections
# and the legislature in 1960, and `y5` to `y8` repeat them in 1965.
#
# ## Fit a model
#
# `=~` reads "is measured by", and `~` "is regressed on". `a*` gives a coefficient a name, and `:=`
# defines a new quantity from such names.

# %%
import semspec

countries = semspec.datasets.load("democracy")
model = """
    industry =~ x1 + x2 + x3
    dem60    =~ y1 + y2 + y3 + y4
    dem65    =~ y5 + y6 + y7 + y8
    dem60 ~ a*industry
    dem65 ~ b*dem60 + direct*industry
    indirect := a*b
"""
simple = semspec.fit(model, countries, seed=1)
simple.converged

# %% [markdown]
# There was nothing to tune. semspec chose weak priors on the scale of the data, and ran four chains
# until they agreed. Had they not, it would have warned.
#
# ## Check it

# %%
simple.check()

# %% tags=["prose"]
from prose import say, told

ppp = simple.check()["ppp"]
assert ppp < 0.1
say(f"""
    `ppp` is the share of data sets simulated from the fitted model that fit it worse than the real
    one does. Near one half is good. Here it is {ppp:.2f}, so the model misses something.

    The same ratings were made twice, and some come from one source, so their errors may well be
    correlated. `~~` allows that.
""")

# %%
errors = "y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8"
fit = semspec.fit(model + errors, countries, seed=1)
table = semspec.compare({"independent errors": simple, "correlated errors": fit}, "looic")
table

# %% tags=["prose"]
gain, error = table.iloc[0][["d_looic", "d_looic_se"]]
ppp = fit.check()["ppp"]
assert 0 < gain < 2 * error and 0.25 < ppp < 0.75
say(f"""
    `looic` estimates how badly a model would predict a new country. The correlated errors lower it
    by {gain:.0f}, with a standard error of {error:.0f}: with only {fit.nobs} countries, that is
    suggestive and no more. But `ppp` is now {ppp:.2f}, so we keep them.

    ## Read the result

    `print(fit)` gives the whole report, and `fit.summary()` the same as a DataFrame. A picture and
    a few rows answer our question.
""")

# %% Path diagram of industry and of democracy in 1960 and 1965
fit.plot("paths")

# %%
effects = fit.estimates("a", "b", "direct", "indirect", standardized=True)
effects

# %% Posterior densities of the direct and the indirect effect
fit.plot("density", parameters=["direct", "indirect"])

# %%
fit.hypothesis("indirect > direct")

# %% tags=["prose"]
direct, indirect = effects.loc["dem65~industry"], effects.loc["indirect"]
larger, positive = fit.hypothesis("indirect > direct"), fit.hypothesis("direct > 0")
assert larger > 0.85 and positive > 0.95
say(f"""
    A country with one SD more industry in 1960 had more democracy in 1965 by two routes. Through
    the democracy that it already had, the gain is {told(indirect)} SDs. Beyond that, it is
    {told(direct)}. The first route is the larger with probability {larger:.2f}, but it is not the
    whole story: the direct effect is positive with probability {positive:.2f}.

    These are causal effects only if nothing left out of the model drives both industry and
    democracy, which no fit can show.

    ## Keep it

    `fit.report("democracy.html")` writes a page to share. `fit.save("democracy.semspec")` stores
    the fit for `semspec.load`. [Reading results](../docs/results.md) goes on from here.
""")
