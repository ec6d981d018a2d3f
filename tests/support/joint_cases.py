"""Tiny models that together reach every step and every path of the compiler.

Tight priors keep simulated data in a range where one step size serves.
"""

_KINDS = {
    "intercepts": "normal(0.2, 0.6)",
    "loadings": "normal(0.8, 0.4)",
    "regressions": "normal(0.2, 0.4)",
    "residuals": "gamma(5, 4)[prec]",
    "covariances": "invwishart(df=9, scale=5)",
    "thresholds": "normal(0, 1)",
    "logits": "normal(-0.2, 0.7)",
    "dispersion": "gamma(8, 2)",
}


def case(text, priors=(), **options):
    """`priors` replaces some kinds; None leaves every default."""
    if priors is not None:
        kinds = {**_KINDS, **dict(priors)}
        text = f"priors({', '.join(f'{k}={v}' for k, v in kinds.items() if v)})\n{text}"
    return {"text": text, **options}


def levels(within, between, extra="", priors=(), clusters=(1, 2, 2, 3, 4), **options):
    text = f"{extra}\nlevel: 1\n{within}\nlevel: 2\n{between}"
    return case(text, priors, clusters=clusters, **options)


F = "f =~ y1 + y2 + y3\n"
TWO = "f =~ y1 + y2\ng =~ y3 + y4\n"
SHAPES = {"dispersion": "lognormal(0.2, 0.3)"}
LKJ = {"covariances": "lkj(2)"}
FW, FB = "fw =~ y1 + y2\n", "fb =~ y1 + y2\n"
ALL = {"y1": 0.3, "y2": 0.3, "y3": 0.3}

CASES = {
    # Priors and constraints
    "factor": case(F + "f ~ x"),
    "rows kept": case(F + "f ~ x", summarise=False),
    "default priors": case(F + "f ~ x", None, n=4),
    "default block": case(TWO + "y1 ~~ y3; y3 ~~ y2", None, n=4),
    "conjugate": case(
        F + "f ~ x",
        {k: "normal(0.5, 0.7)[conjugate]" for k in ("intercepts", "loadings", "regressions")},
    ),
    "heavy tails": case(
        F + "f ~ x",
        {
            "intercepts": "student_t(4, 0, 0.5)",
            "loadings": "lognormal(0, 0.4)",
            "regressions": "laplace(0.2, 0.4)",
            "residuals": "gamma(8, 8)[sd]",
        },
    ),
    "bounded priors": case(
        F + 'y1 ~~ prior("normal(0, 1)[sd]")*y1; y2 ~~ prior("cauchy(0, 0.5)[sd]")*y2\n'
        'f ~~ prior("gamma(4, 4)[var]")*f',
        {"loadings": "uniform(-0.5, 1.5)", "residuals": "uniform(0.4, 1.5)[sd]"},
        n=5,
    ),
    "mvnormal": case(
        "y1 ~ x; y2 ~ x", {"intercepts": "mvnormal([0, 1], [[0.5, 0.3], [0.3, 0.6]])"}
    ),
    "inverse Wishart": case(
        "y1 ~~ y2 + y3; y2 ~~ y3",
        {"covariances": "invwishart(df=7, scale=[[3, 1, 0], [1, 4, -1], [0, -1, 2]])"},
    ),
    "lkj": case("y1 ~~ y2 + y3 + y4; y2 ~~ y3 + y4; y3 ~~ y4", LKJ),
    "std_lv": case(TWO, LKJ, std_lv=True),
    "incomplete block": case("y1 ~~ y2 + y4; y2 ~~ y3; y3 ~~ y4", {"correlations": "beta(3, 2)"}),
    "fixed covariance": case('y1 ~~ prior("beta(4, 2)")*y2 + 0.3*y3; y2 ~~ y3'),
    "ties": case("f =~ y1 + a*y2 + a*y3; y1 ~~ v*y1 + c*y2; y2 ~~ v*y2 + c*y3; y1 + y2 ~ m*1"),
    "equalities": case("f =~ y1 + a*y2 + b*y3; f ~ c*x + d*x2; a + b == 2; d == c^2"),
    "inequalities": case(
        "f =~ y1 + a*y2 + b*y3; f ~ c*x; y1 ~~ v*y1; a > b; b > 0.3; b < 1; v > 0.6; a^2 + c^2 < 2"
    ),
    "walls": case("y1 ~ a*x; y2 ~ b*x + c*y1; a*b > 0.02; a^2 + b^2 + c^2 < 0.3"),
    "feedback": case("y1 ~ y2 + x1; y2 ~ y1 + x2", {"regressions": "uniform(-0.8, 0.8)"}),
    "zero variances": case("f =~ y1; g =~ y2 + y3; h =~ 1*g; g ~~ 0*g; h ~ f"),
    "wide": case(
        "".join(f"{f} =~ {' + '.join(f'y{f}{k}' for k in range(9))}\n" for f in "fg")
        + "g ~ f + x; yf1 ~~ yg1",
        n=4,
    ),
    "groups": case(F + "f ~ x", groups=2, n=5, group_equal=["loadings", "intercepts"]),
    "groups with defaults": case(F, None, groups=2, n=3, group_equal=["loadings", "intercepts"]),
    "wiggle": case(F, groups=3, n=4, group_equal=["loadings"], wiggle=["loadings"], wiggle_sd=0.3),
    "growth": case("i =~ 1*y1 + 1*y2 + 1*y3; s =~ 0*y1 + 1*y2 + 2*y3; s ~ x", growth=True),
    # Nonlinear terms
    "product": case(TWO + "y5 ~ f + g + f:g"),
    "square": case("f =~ y1 + y2; y3 ~ f + f^2"),
    "functions": case(TWO + "y5 ~ I(tanh(f)) + I(g*sin(f)) + I(exp(g/2))"),
    "polynomial": case(TWO + "y5 ~ I((f - 1)^2/2 - g) + I(-f*x)"),
    "three-way": case(TWO + "y5 ~ f:g:x + f:x"),
    "endogenous product": case(TWO + "g ~ f + x; y5 ~ f:g"),
    "observed product": case("y1 ~ x; y2 ~ y1 + y1:x"),
    "exact indicator product": case("f =~ y1; g =~ y2 + y3; y4 ~ f + f:g; y1 ~ x"),
    "exact indicator with missing values": case(
        "f =~ y1; g =~ y2 + y3; y4 ~ f:g", mcar={"y1": 0.4}
    ),
    "phantom product": case(TWO + "h =~ y5; h ~ f + g; h ~~ 0*h; y5 ~~ y5; y6 ~ h:f"),
    "product in groups": case(TWO + "y5 ~ f:g", groups=2, n=4, group_equal=["loadings"]),
    "product with missing values": case("f =~ y1 + y2 + y3; y2 ~ x; y4 ~ f:x", mcar={"y1": 0.3}),
    "indicator in a mechanism": case("f =~ y1 + y2; missing(y1) ~ y1 + f", n=12),
    "product with defaults": case("f =~ y1 + y2; f ~ x; y3 ~ f + f:x", None, n=4),
    # Latents that follow their factor scores
    "scores with constraints": case(
        "f =~ y1 + a*y2 + b*y3; y1 ~~ u*y1; y2 ~~ v*y2 + y3; y3 ~~ v*y3; y4 ~ c*f:x\n"
        "a + b == 1.6; u == 2 - v^2; c*a > -0.05",
        {**LKJ, "residuals": "gamma(8, 8)[sd]"},
    ),
    "scores with a fixed scale": case("f =~ y1 + 0.7*y2; y2 ~~ 0.5*y2; y3 ~ f^2", std_lv=True),
    "scores beside placed thresholds": case(
        "f =~ y1 + a*y2; y3 ~ a*f; y4 ~ I(sin(y3)) + f:x; ordered(y3)", mcar={"y2": 0.2}
    ),
    "scores of moved missing values in groups": case(
        "f =~ y1 + y2; missing(y1) ~ y1 + f", groups=2, n=7, group_equal=["loadings"]
    ),
    "scores of moved missing values in a product": case(
        "f =~ y1 + y2; y3 ~ f:x + f^2; missing(y1, y2) ~ 0.2*1 + y1 + y2", n=12
    ),
    "scores with covariates and means": case(
        TWO + "y1 + y3 ~ x; y2 ~ x2; f ~ x + 1*1; g ~ f; y5 ~ f:g"
    ),
    # Categories
    "ordinal": case(F + "ordered(y1, y2, y3)", categories={"y1": 2, "y3": 4}, summarise=False),
    "quadrature": case(
        F + "ordered(y1, y2); ordered(y3, link=logit); f ~ 1",
        categories={"y1": 2, "y3": 4},
        mcar={"y2": 0.3},
    ),
    "free scales": case(
        F + "f ~ x; ordered(y1, y2, y3)",
        {"residuals": "normal(0, 1)[sd]"},
        categories={"y1": 2, "y2": 2, "y3": 2},
        mcar={"y2": 0.2},
        groups=2,
        n=7,
        group_equal=["loadings", "thresholds"],
    ),
    "free scales with defaults": case(
        F + "ordered(y1, y2); y2 | 0.3*t1; y2 ~~ NA*y2; y1 | -0.2*t1; y1 ~~ NA*y1 + y3; y4 ~ f^2",
        None,
        categories={"y1": 2, "y2": 2},
    ),
    "ordinal with defaults": case(F + "f ~ x; ordered(y1, y2)", None, n=5),
    "fixed end thresholds": case(
        F + "ordered(y1, y2, y3, identify=thresholds)",
        {"thresholds": "flat"},
        categories={"y1": 2, "y2": 5, "y3": 4},
    ),
    "tied thresholds": case(F + "ordered(y1, y2); y1 | a*t1 + b*t2; y2 | a*t1 + b*t2"),
    "thresholds tied in part": case(
        F + "ordered(y1, y2); y1 | a*t1 + t2 + 0.8*t3; y2 | t1 + a*t2", categories={"y1": 4}
    ),
    "polychoric": case("y1 ~~ y2 + y3; y2 ~~ y3; ordered(y1, y2)", LKJ),
    "ordinal mediator": case("y1 ~ x; y2 ~ y1 + x; ordered(y1, y2)"),
    "ordinal in a product": case("f =~ y1 + y2; y3 ~ x; y4 ~ y3:f; ordered(y3)"),
    "ordinal in a function": case(
        "f =~ y1 + y2; f ~ x; y3 ~ I(sin(y1)) + y2; ordered(y1, y2)",
        categories={"y1": 4},
        mcar={"y1": 0.2},
    ),
    "exact indicator in a function": case("f =~ y1; y1 ~ x; y2 ~ I(sin(2*f)) + f:f"),
    "ordinal in groups": case(
        F + "ordered(y1, y2, y3)", groups=2, n=6, group_equal=["loadings", "thresholds"]
    ),
    "nominal": case(F + "nominal(y3); y3 ~ x"),
    "nominal, free loadings": case(
        F + 'nominal(y3, loadings=free, reference="1")', categories={"y3": 4}
    ),
    "nominal items of a sampled factor": case(
        "f =~ y1 + y2; y3 ~ f + f:x; nominal(y1, y2); missing(y1, y2) ~ 1*code(y1) + -1*code(y2)"
    ),
    "nominal marker of a correlated factor": case(
        "f =~ -1.5*y1 + y2; g =~ y3 + y4; f ~ 1; y5 ~ f:g + f^2; nominal(y1)", mcar={"y1": 0.3}
    ),
    "nominal items of a sampled factor, free loadings": case(
        F + 'f ~ x; nominal(y1, y2, loadings=free, reference="1"); poisson(y3); y3 ~ y2',
        categories={"y2": 4},
        mcar={"y1": 0.3, "y2": 0.4},
    ),
    "nominal items of a sampled factor, in groups": case(
        F + "nominal(y1, y2); y4 ~ f:x + y1", groups=2, n=5, mcar={"y1": 0.4}
    ),
    "dummies": case("f =~ y1 + y2; y3 ~ f + x + f:x", categories={"x": 3}),
    # Families
    "poisson": case(F + "poisson(y3)"),
    "negbinomial": case(F + "negbinomial(y3)"),
    "binomial": case(F + "binomial(y2); binomial(y3, trials=m)"),
    "gamma": case(F + "gamma(y3)", {"dispersion": "lognormal(1, 0.4)"}),
    "student": case(F + "student(y2, y3)"),
    "lognormal": case(F + "lognormal(y2, y3)", mcar={"y3": 0.2}),
    "lognormal mediator": case("y1 ~ x; y2 ~ I(log(y1)); lognormal(y1)", mcar={"y1": 0.4}),
    "count regression": case("y ~ x; poisson(y)"),
    "count mediator": case("y1 ~ x; y2 ~ y1; poisson(y1)", mcar={"y1": 0.4}),
    "link mediators": case(
        "y1 + y2 + y3 ~ x; y4 ~ y1 + y2 + y3; gamma(y1); student(y2); negbinomial(y3)", mcar=ALL
    ),
    "ordinal predicts a count": case("y1 ~ x; y2 ~ y1; ordered(y1); poisson(y2)", mcar={"y1": 0.2}),
    "mixed in groups": case(F + "ordered(y2); poisson(y3)", groups=2, n=5),
    # General families
    "zero parts": case(
        F + "poisson(y2, zeros=inflated); negbinomial(y3, zeros=hurdle); zero(y2) + zero(y3) ~ f",
        mcar={"y3": 0.2},
    ),
    "zero parts that predict": case(
        "y1 + y2 + y3 + zero(y1) ~ x; y4 ~ y1 + y2 + y3; negbinomial(y1, zeros=inflated)\n"
        "gamma(y2, zeros=hurdle); poisson(y3, zeros=hurdle)",
        mcar=ALL,
    ),
    "censored": case(
        F + "censored(y2, lower=0, upper=top); censored(y3, lower=0, zeros=inflated); y4 ~ y2 + y3",
        mcar={"y2": 0.3, "y3": 0.3},
    ),
    "survival": case(
        F + "t ~ f + offset(x); survival(t, event=d, pieces=3)", SHAPES, mcar={"t": 0.2}
    ),
    "logit items": case(
        F + "ordered(y2, link=logit); nominal(y3, link=logit); y4 ~ y2 + y3",
        mcar={"y2": 0.3, "y3": 0.3},
    ),
    "logit items with mechanisms": case(
        "y1 + y2 ~ x; ordered(y1, link=logit); nominal(y2, link=logit, reference=1)\n"
        "missing(y1) ~ code(y1); missing(y2) ~ y2",
        groups=2,
        n=5,
    ),
    "beta and inverse Gaussian": case(
        F + "beta(y2); inverse_gaussian(y3); y4 ~ y2 + y3", mcar={"y2": 0.3, "y3": 0.3}
    ),
    "two levels, general families": levels(
        FW + "zero(y2) ~ x",
        FB + "zero(y2) ~~ zero(y2)",
        "ordered(y1, link=logit); lognormal(y2, zeros=hurdle)",
        mcar={"y2": 0.2},
    ),
    "growth and survival": levels(
        'y ~ rv("s")*x', "y ~~ s; wt ~ y + s", "survival(wt, event=wd, pieces=2)", SHAPES
    ),
    # Ignorable missing values
    "patterns": case(F + "f ~ x", mcar=ALL),
    "imputation": case(F + "f ~ x", mcar=ALL, summarise=False),
    "patterns beside rows": case("y1 ~ x; y2 ~ y1:x; y3 ~ y2", mcar=ALL),
    "missing values of each type": case(
        F + "f =~ y4; ordered(y1); nominal(y2); poisson(y3)", mcar={**ALL, "y4": 0.3}
    ),
    "missing values and a square": case("f =~ y1 + y2; y3 ~ f^2", mcar=ALL),
    "normal covariate": case("y ~ x1 + x2 + x1:x2; x1 ~ x2", mcar={"x1": 0.4}),
    "default covariate": case("y ~ x1 + x2 + x3", mcar={"x1": 0.4, "x2": 0.3}, n=6),
    "ordinal covariate": case("y ~ x1 + x2; ordered(x1)", mcar={"x1": 0.4}),
    "nominal covariate": case("y ~ x1 + x1:x2; nominal(x1)", mcar={"x1": 0.4}),
    "nominal predictor on the same factor": case(
        "f =~ y1 + y2; nominal(y2); y1 ~ 1.5*y2", mcar={"y2": 0.5}
    ),
    # A change of category moves the proposal's mean far, so the Hastings term matters.
    "category that shifts its own conditional": case(
        "f =~ y1 + 1*y2; f ~~ 3*f; y1 ~~ 0.3*y1; nominal(y2); y1 ~ -2*y2", mcar={"y2": 0.6}
    ),
    "count covariates": case(
        "y ~ x1 + x2; poisson(x1); binomial(x2, trials=3); x1 ~ 1; x2 ~ 1",
        mcar={"x1": 0.4, "x2": 0.4},
    ),
    # Mechanisms
    "mechanism": case("y1 ~ x; y2 ~ y1; missing(y1) ~ y1 + y2"),
    "probit mechanism": case("f =~ y1 + y2; missing(y2, link=probit) ~ f + 0.5*x"),
    "shared mechanism": case("f =~ y1 + y2; missing(y1, y2) ~ y1 + y2"),
    "self": case("f =~ y1 + y2; missing(y1, y2, where=asked) ~ self"),
    "categories in a mechanism": case(
        "y1 + y2 ~ x; ordered(y1); nominal(y2); missing(y1, y2) ~ code(y1) + y2", LKJ
    ),
    "a category and its response both predict": case(
        "y1 ~ x; y2 ~ y1; ordered(y1); poisson(y2); missing(y1) ~ 1.5*code(y1)"
    ),
    "categories that predict in groups": case(
        "y1 ~ x; y2 ~ y1; ordered(y1); missing(y1) ~ 1.5*code(y1)", groups=2, n=5
    ),
    "count in a mechanism": case("y ~ x; poisson(y); missing(y) ~ y"),
    "covariate in a mechanism": case("y ~ x1 + x1:x2; x1 ~ 1; missing(x1) ~ x1"),
    "mechanism in groups": case("y ~ x; missing(y) ~ y", groups=2, n=6),
    # Two levels
    "two levels": levels(FW + "fw ~ x", FB + "fb ~ w"),
    "two levels with defaults": levels(FW, FB, priors=None, clusters=(1, 2, 2)),
    "no between variance": levels("fw =~ y1 + a*y2", "fb =~ y1 + a*y2; y1 ~~ 0*y1; y2 ~~ 0*y2"),
    "one level each": levels(FW + "y3 ~ fw", FB + "w ~ fb"),
    "split covariate": levels("y ~ x", "y ~ x"),
    "two levels with missing values": levels(
        FW, FB + "w ~ fb", mcar={"y1": 0.3, "y2": 0.3, "w": 0.4}
    ),
    "level-2 covariate with missing values": levels(
        "y ~ x", "y ~ w + w^2", mcar={"w": 0.4, "x": 0.3}
    ),
    "two levels, ordinal": levels(FW, FB + "w ~ fb", "ordered(y2, w)", mcar={"y2": 0.2, "w": 0.2}),
    "two levels, nominal": levels(FW, FB, "nominal(y2)"),
    "two levels, counts": levels(FW, FB + "w ~ fb", "poisson(y2, w)", mcar={"y2": 0.2}),
    "two levels, products": levels(FW + "y3 ~ fw:x", FB + "y3 ~ fb + fb^2"),
    "product of parts": levels("y1 ~ x; y2 ~ y1:x", "y2 ~ y1^2"),
    "random slope": levels('y ~ rv("s")*x', "y ~~ s; s ~ w", mcar={"y": 0.2}),
    "sampled random slope": levels(
        'y ~ rv("s")*x', "y ~~ s; s ~ w", mcar={"y": 0.2}, summarise=False
    ),
    "random slope that predicts": levels(
        'y1 ~ rv("s")*x; y2 ~ y1', "y1 ~~ s; w ~ s", mcar={"y2": 0.3, "w": 0.3}
    ),
    "random slopes in groups": levels(
        'y ~ rv("s")*x + rv("t")*x2',
        "y ~~ s; s ~ w + 0.3*w2; t ~ 0*1",
        groups=2,
        clusters=(1, 2, 2, 3, 1, 2),
    ),
    "random slope on a latent": levels(FW + 'y3 ~ rv("s")*x', FB + "s ~ fb"),
    "two levels, regressed counts": levels("y ~ x", "y ~ w", "poisson(y)", clusters=(1, 2) * 3),
    "random slope of counts, in groups": levels(
        'y ~ rv("s")*x; y2 ~ x', "y ~~ s + y2", "negbinomial(y)", groups=2, mcar={"y": 0.2}
    ),
    "latent random slope": levels(FW + 'y3 ~ rv("s")*fw', FB + "y3 ~~ s"),
    "random slope, ordinal": levels('y ~ rv("s")*x', "y ~~ s", "ordered(y)"),
    "two levels, mechanism": levels("y ~ x", "y ~ 1", "missing(y) ~ y"),
    "two levels, categories in a mechanism": levels(
        FW, FB, "ordered(y2); missing(y2) ~ 1.5*code(y2)"
    ),
    "two levels, nominal covariate": levels("y ~ x", "y ~ 1", "nominal(x)", mcar={"x": 0.4}),
    "two levels in groups": levels(FW + "y3 ~ fw:x", FB, groups=2, clusters=(1, 2, 3)),
}
