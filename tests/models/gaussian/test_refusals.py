"""Input that cannot be fitted gets a message that names the cause."""

import pytest

import rlbridge as rl

FREE = {"corstr": "unstructured", "variances": "by_visit"}


def refused(match):
    return pytest.raises(rl.InputError, match=match)


def test_a_pair_of_visits_never_seen_together(stroke, gls):
    data = stroke.query("not (week == 2 and subject % 2 == 0 or week == 7 and subject % 2 == 1)")
    with refused("No cluster has both visits 2 and 7, so"):
        gls(data, corstr="unstructured")
    assert gls(data, corstr="ar1", variances="by_visit").converged


@pytest.mark.parametrize("variances", ["common", "by_visit"])
def test_a_copied_visit(stroke, variances):
    stroke.loc[stroke["week"] == 5, "ability"] = stroke.query("week == 3")["ability"].to_numpy()
    options = {"cluster": "subject", "time": "week", "variances": variances}
    with refused("singular: among visits 3, 5, one is an exact combination"):
        rl.gls("ability ~ C(week)", stroke, corstr="unstructured", **options)


def test_more_visits_than_subjects(noise):
    with refused("singular: .* together in 5 of 5 clusters"):
        rl.gls("y ~ C(t)", noise(5, 7), cluster="id", time="t", **FREE)


@pytest.mark.parametrize("corstr", ["independence", "exchangeable", "ar1", "unstructured"])
@pytest.mark.parametrize("week", [1, 4])
def test_a_visit_with_no_variance(stroke, corstr, week):
    stroke.loc[stroke["week"] == week, "ability"] = 0
    options = {"cluster": "subject", "time": "week", "variances": "by_visit"}
    with refused(f"singular: the variance at visit {week} runs to zero"):
        rl.gls("ability ~ C(week)", stroke, corstr=corstr, **options)


def test_a_visit_that_only_one_subject_has(stroke):
    data = stroke.query("week < 8 or subject == 1")
    with refused("covariance at visit 8 is not identified"):
        rl.gls("ability ~ C(week)", data, cluster="subject", time="week", **FREE)


def test_a_response_that_is_constant_within_clusters(noise):
    data = noise(10, 4).eval("y = id ** 2")
    for corstr in ("exchangeable", "ar1"):
        with refused("perfectly correlated"):
            rl.gls("y ~ t", data, cluster="id", time="t", corstr=corstr)
    with refused("residual variance is zero"):
        rl.lmm("y ~ t", data, cluster="id")


def test_shares_of_a_fixed_total(noise):
    data = noise(10, 4)
    data["y"] -= data.groupby("id")["y"].transform("mean")
    with refused("runs to -1/3"):
        rl.gls("y ~ 1", data, cluster="id", corstr="exchangeable")


@pytest.mark.parametrize(
    ("formula", "options", "match"),
    [
        ("y ~ x", {"corstr": "ar"}, "Did you mean 'ar1'"),
        ("y ~ x", {"corstr": "ar1"}, "Name its column as time="),
        ("y ~ x", {"variances": "by_visit"}, "Name its column as time="),
        ("y ~ x", {"corstr": "ar1", "time": "half"}, "Cluster 0 has time 0 more than once"),
        ("y ~ x", {"corstr": "ar1", "time": "word"}, "no order or gaps"),
        ("y ~ x", {"corstr": "ar1", "time": "near"}, "only 1e-13 apart"),
        ("y ~ x", {"corstr": "unstructured", "time": "x"}, "48 distinct times"),
        ("y ~ x", {"corstr": "exchangeable", "cluster": "x"}, "Every cluster has one row"),
        ("y ~ C(id)", {"corstr": "exchangeable"}, "every cluster its own mean"),
        ("y ~ x + I(2 * x)", {}, "aliased"),
        ("t ~ I(2 * t)", {}, "exactly"),
        ("y ~ 0", {}, "no coefficient"),
    ],
)
def test_gls_refuses(noise, formula, options, match):
    data = noise(12, 4).eval("half = t // 2")
    data = data.assign(word="v" + data["t"].astype(str), near=data["t"].replace(1, 1e-13))
    with refused(match):
        rl.gls(formula, data, **{"cluster": "id"} | options)


@pytest.mark.parametrize(
    ("formula", "random", "match"),
    [
        ("y ~ x", "C(t)", "No cluster has more rows than its 4 random effects"),
        ("y ~ x", "I(id % 2)", "constant within every cluster"),
        ("y ~ C(id)", "1", "Leave the cluster out"),
        ("y ~ x", "t | id", "arguments, not terms"),
        ("y ~ x", "y ~ t", "no response"),
        ("y ~ x", "0", "at least one term"),
        ("y ~ x", 1, "right side of a formula"),
        ("y ~ x", "t + I(2 * t)", "aliased"),
        ("y ~ x", "C(x)", "limit is 20"),
    ],
)
def test_lmm_refuses(noise, formula, random, match):
    with refused(match):
        rl.lmm(formula, noise(12, 4), cluster="id", random=random)


@pytest.mark.parametrize(
    ("rows", "formula", "between", "match"),
    [
        ("subject != 7 or week == 1", "ability ~ week", "group", "Too few rows in cluster 7:"),
        ("subject != 7 or week < 4", "ability ~ I(week > 4)", "group", "identified in cluster 7,"),
        ("week > 0", "ability ~ week + group", "1", r"'group\[T.B\]' is not identified"),
        ("week > 0", "ability ~ 1", "week", "'week' in between= varies within clusters 1, 2, 3"),
        ("subject in (1, 9, 17)", "ability ~ week", "group", "no degree of freedom"),
    ],
)
def test_two_stage_refuses(stroke, rows, formula, between, match):
    with refused(match):
        rl.two_stage(formula, stroke.query(rows), cluster="subject", between=between)
