"""What holds for every figure."""

import io
import pickle

import matplotlib
import pytest
from matplotlib.text import Text

import rlbridge as rl
from rlbridge.models import MODELS, run
from rlbridge.plots.catalogue import kinds_of


def drawn(figure):
    figure.savefig(io.BytesIO(), format="svg")
    return figure


@pytest.mark.parametrize("model", MODELS)
def test_every_kind_draws_data_and_leaves_the_settings_alone(fit_of, model):
    before = dict(matplotlib.rcParams.copy())
    for name, kind in kinds_of(fit_of(model)).items():
        figure = drawn(fit_of(model).plot(name))
        assert any(len(line.get_xdata()) for ax in figure.axes for line in ax.lines), name
        assert kind.caption
        assert figure.canvas.manager is None
    assert {**matplotlib.rcParams.copy(), "backend": None} == {**before, "backend": None}


@pytest.mark.parametrize("model", MODELS)
def test_a_fit_to_a_model_matrix_has_plots_too(fit_of, model):
    refit = run(fit_of(model)._call())
    assert all(refit.plot(kind).axes for kind in kinds_of(refit))


def test_a_figure_shows_in_a_notebook_and_pickles(fit_of):
    figure = fit_of("lmm").plot(title="Pups", figsize=(4, 3))
    assert pickle.loads(pickle.dumps(figure))._repr_png_().startswith(b"\x89PNG")
    assert (figure.get_suptitle(), *figure.get_size_inches()) == ("Pups", 4, 3)


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_show_hands_the_figure_to_pyplot(fit_of):
    from matplotlib import pyplot

    figure = fit_of("lmm").plot()
    figure.show()
    assert pyplot.gcf() is figure
    pyplot.close(figure)


def test_users_text_stays_text():
    y, arm = "$\\nonsense{$ cost", "_arm"
    data = rl.datasets.load("stroke").rename(columns={"ability": y, "group": arm})
    data[arm] = data[arm].astype(str).map({"A": "$a^$", "B": "_b\x00", "C": "$5 to $10"})
    fit = rl.gls(f"`{y}` ~ {arm} + week", data, cluster="subject", time="week")
    for kind, options, expected in [
        ("means", {}, "_arm = $a^$"),
        ("means", {"x": arm, "by": []}, "$5 to $10"),
        ("estimates", {"title": "$x^$"}, "_arm[T.$a^$]"),
        ("trajectories", {}, y),
    ]:
        texts = drawn(fit.plot(kind, **options)).findobj(Text)
        own = [text for text in texts if text.get_text() == expected]
        assert own and not any(text.get_parse_math() for text in own)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("mean", {}, "Did you mean 'means'.*'estimates', 'trajectories'"),
        ("gamma", {}, "Choose one of 'means'"),
        ("means", {"colour": "red"}, "no option 'colour'.*'x', 'by'"),
        ("means", {"x": "weak"}, "Did you mean 'week'"),
        ("means", {"x": "week", "by": "week"}, "both"),
        ("means", {"alpha": 95}, "alpha"),
        ("means", {"figsize": 4}, "width and a height"),
        ("estimates", {"terms": []}, "empty"),
        ("scatter_matrix", {"visits": [1, 9]}, "times 1, 2, 3"),
    ],
)
def test_a_wrong_request_lists_what_is_valid(fit_of, kind, options, message):
    with pytest.raises(rl.InputError, match=message):
        fit_of("gls").plot(kind, **options)
