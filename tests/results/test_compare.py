import json
import pickle
from dataclasses import replace
from functools import partial

import pytest
from numpy.testing import assert_allclose

import rlbridge as rl

STROKE = rl.datasets.load("stroke")
MEAN = "ability ~ group * week"


def gls(formula=MEAN, data=STROKE, **options):
    return rl.gls(formula, data, cluster="subject", time="week", **options)


def gee(formula=MEAN, **options):
    return rl.gee(formula, STROKE, cluster="subject", **options)


def refused(match):
    return pytest.raises(rl.InputError, match=match)


def test_the_four_methods_for_informative_size_stand_side_by_side():
    pups = rl.datasets.load("ratpup")
    model = ("weight ~ treatment", pups)
    fits = [
        rl.random_length(*model, subject="litter"),
        rl.gee(*model, cluster="litter"),
        rl.cwgee(*model, cluster="litter"),
        rl.wcr(*model, cluster="litter", resamples=200, seed=1),
    ]
    comparison = rl.compare(*fits)
    assert comparison.names == ("random_length", "gee", "cwgee", "wcr")
    assert comparison.shared_terms == tuple(fits[1].params.index)
    for name, fit in comparison.fits.items():
        assert comparison.table()[name].dropna().to_dict() == fit.params.to_dict()
        rows = comparison.tidy(alpha=0.1).query("fit == @name")
        assert_allclose(rows[["conf_low", "conf_high"]], fit.conf_int(0.1))
    criteria = comparison.criteria()
    assert criteria["aic"].dropna().to_dict() == {"random_length": fits[0].aic}
    assert criteria["qic"].dropna().to_dict() == {"gee": fits[1].qic()["qic"]}
    assert "rank" not in criteria
    with refused("none is the best"):
        _ = comparison.best
    assert comparison.plot().axes


def test_gls_and_lmm_are_ranked_together_whatever_the_row_order():
    ar1, shuffled = gls(corstr="ar1"), STROKE.sample(frac=1, random_state=1, ignore_index=True)
    mixed = rl.lmm("ability ~ week * group", shuffled, cluster="subject")
    comparison = rl.compare(gls(corstr="exchangeable"), ar1, mixed=mixed)
    assert comparison.criteria()["rank"].to_dict() == {"exchangeable": 2, "ar1": 1, "mixed": 2}
    assert comparison.best is ar1


@pytest.mark.parametrize(
    ("other", "match"),
    [
        (partial(gls, "ability ~ group + week"), "different fixed effects.*method='ml'"),
        (partial(gls, "ability ~ group * I(7 * week)"), "scaled differently"),
        (partial(gls, MEAN + " + offset(week ** 2)"), "different fixed effects"),
        (partial(gls, method="ml"), "REML and the other by ML"),
        (partial(gls, data=STROKE[1:]), "different rows, 192 and 191"),
        (partial(gls, "log(ability) ~ group * week"), "different responses"),
    ],
)
def test_meaningless_rankings_are_refused(other, match):
    with refused(f"'first' and 'second' cannot be ranked.*{match}"):
        rl.compare(first=gls(), second=other())
    assert "rank" not in rl.compare(gls(), other(), rank=False).criteria()


def test_different_rows_with_equal_responses_are_refused():
    # The first two rows both score 45.
    one, other = (STROKE.drop(index=row).reset_index(drop=True) for row in (0, 1))
    with refused("different rows"):
        rl.compare(gls(data=one, method="ml"), gls(data=other, method="ml"))
    with refused("different rows"):
        rl.compare([rl.lmm(MEAN, data, cluster="subject", method="ml") for data in (one, other)])


def test_ml_ranks_different_means():
    small, large = gls("ability ~ week", method="ml"), gls(method="ml")
    table = rl.compare(small, large).criteria()
    assert table["delta"].to_dict() == {"gls 1": small.aic - large.aic, "gls 2": 0}


def test_qic_uses_the_scale_of_the_largest_model():
    small, large = gee("ability ~ week"), gee()
    table = rl.compare(small=small, large=large).criteria()
    assert_allclose(table["qic"], [fit.qic(large.scale)["qic"] for fit in (small, large)])
    with refused("different families"):
        rl.compare(large, gee(family="poisson"))
    with refused("different weights"):
        rl.compare(large, gee(weights="week"))


def test_clic_ranks_fits_to_the_same_pairs():
    counts = rl.simulate.RepeatedCounts(30, 4, theta=1).sample(1)
    fit = partial(rl.pairwise_poisson, data=counts, cluster="subject", time="time")
    flat, sloped = fit("count ~ 1"), fit("count ~ time")
    table = rl.compare(flat, sloped).criteria()
    assert table["delta"].max() == pytest.approx(abs(flat.clic - sloped.clic))
    with refused("same pairs"):
        rl.compare(flat, fit("count ~ 1", max_lag=1))
    comparison = rl.compare(flat, rl.gee("count ~ 1", counts, cluster="subject"))
    assert "links differ" in comparison.summary()
    assert "mean='component'" in comparison.summary()


def test_composite_multistate_fits_are_ranked_on_the_same_counts():
    design = rl.simulate.FrailtyStages(n_clusters=20, size=5)
    counts = design.sample(1)
    marginal, frailty = (design.fit(counts, method=method) for method in ("marginal", "frailty"))
    table = rl.compare(marginal, frailty).criteria()
    assert table["clic"].to_dict() == {"marginal": marginal.clic, "frailty": frailty.clic}
    assert table["rank"].idxmin() == table["clic"].idxmin()
    with refused("different counts"):
        rl.compare(marginal, design.fit(design.sample(2), method="marginal"))


def test_a_fit_that_did_not_converge_is_not_ranked():
    comparison = rl.compare(gls(), replace(gls(corstr="ar1"), converged=False))
    assert comparison.criteria()["rank"].fillna(0).tolist() == [1, 0]
    assert "nor ranked: 'ar1'" in comparison.summary()


def test_text_html_json_and_pickle():
    comparison = rl.compare({"<b>naive": gls(), "serial": gls(corstr="ar1")})
    assert "6.324 (1.143)" in repr(comparison)
    assert "<b>" not in comparison._repr_html_()
    stored = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert [row["fit"] for row in stored["criteria"]] == ["<b>naive", "serial"]
    assert repr(pickle.loads(pickle.dumps(comparison))) == repr(comparison)
    wide = comparison.table(["estimate", "p_value"])
    assert wide.loc["week", ("serial", "p_value")] == comparison.fits["serial"].pvalues["week"]


def test_bad_arguments():
    with refused("at least two"):
        rl.compare(gls())
    with refused("not a DataFrame"):
        rl.compare(gls(), STROKE)
    with refused("Did you mean 'std_error'"):
        rl.compare(gls(), gls()).table("stderr")
