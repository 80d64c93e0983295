import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from sbsm_frame import InputError

EXPECTED = pd.read_csv("data/desk/expected.csv").set_index("trade_id").query("status != 'failed'")


def test_the_bordered_matrix_is_the_published_one(spread):
    """Choi (2018), set S1. A factor's sign is arbitrary."""
    text = str(spread.sbsm.explain(0, nodes=[4])).partition("Factor matrix")[2]
    lines = [line.replace("|", " ").replace(" -", " ").split() for line in text.splitlines()]
    assert ["norm", "0.125", "0.172", "0.143", "0.224"] in lines
    assert ["0", "leg0", "0.721", "0.172", "0.102", "0.200"] in lines
    assert ["1", "leg1", "0.693", "0.001", "0.100", "0.100"] in lines
    assert ["nodes", "exact", "4", "4"] in lines


@pytest.mark.parametrize(("fixings", "published"), [(12, [80, 90, 94, 96, 97]), (250, [80, 90, 93, 95, 96])])
def test_explained_variance_is_the_published_one(fixings, published):
    trade = {"option_type": "call", "strike": 1, "expiry": 1, "spots": 1, "vols": 0.2, "rate": 0}
    frame = pd.DataFrame([trade | {"fixing_dates": np.arange(1, fixings + 1) / fixings}])
    shares = frame.sbsm.explain(0, nodes=[3] * 4).explained_variance
    assert (100 * shares[:5]).round().tolist() == published


@pytest.mark.parametrize("label", EXPECTED.index)
def test_a_validator_can_rebuild_every_desk_price(label, desk, market):
    """Simulation from the explanation's figures alone gives the independent reference price."""
    found = desk.sbsm.explain(label, market)
    assert found.price == desk.loc[[label]].sbsm.price(market).item()
    assert f"{found.price:.10g}" in str(found)
    assert f"{found.price:.10g}" in found._repr_html_()
    assert found.scale == pytest.approx(EXPECTED["scale"][label], abs=1e-3) or "binary" in label
    if found.status == "expired":
        return
    fixed = found.observations["fixed"]
    assert found.observations["amount"][fixed].sum() == pytest.approx(found.accrued)
    loadings = found.factor_matrix.to_numpy()
    assert ((loadings**2).sum(axis=1) <= found.observations["variance"][~fixed] + 1e-12).all()
    normals = np.random.default_rng(1).standard_normal((20_000, loadings.shape[1]))
    growth = np.exp(normals @ loadings.T - (loadings**2).sum(axis=1) / 2)
    gain = growth @ found.observations["amount"][~fixed].to_numpy() - found.net_strike
    payoffs = {"call": np.maximum(gain, 0), "put": np.maximum(-gain, 0), "binary_call": gain >= 0}
    payoff = found.discount_factor * payoffs[found.trade["option_type"]]
    noise = 4 * payoff.std() / np.sqrt(len(payoff)) + 1e-8
    assert payoff.mean() == pytest.approx(EXPECTED["price"][label], abs=noise)


def test_labels(spread, desk, market):
    twice = pd.concat([spread, spread.assign(strike=2.0)])
    with pytest.raises(InputError, match=r"2 rows go by 0.*iloc"):
        twice.sbsm.explain(0)
    with pytest.raises(InputError, match="no row has the label"):
        twice.sbsm.explain("x")
    assert twice.assign(trade_id=["a", "b"]).sbsm.explain("b").net_strike == 2
    assert (
        twice.set_axis(pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])).sbsm.explain(("a", 2)).net_strike == 2
    )
    with pytest.raises(InputError, match=r"row 'unknown-underlying'.*NOPE"):
        desk.sbsm.explain("unknown-underlying", market)


def test_text_stays_text(spread):
    label = "<b>x</b> $\\nope$ \x1b[31m"
    found = spread.assign(trade_id=label, currency="<i>").set_axis([label]).sbsm.explain(label)
    assert "\x1b" not in str(found)
    assert "&lt;b&gt;x" in found._repr_html_()
    assert "<b>" not in found._repr_html_() and "<I>" not in found._repr_html_()
    found.plot()[0].figure.canvas.draw()  # raises if the label is taken for a formula


def test_a_large_trade_prints_short(desk, market):
    found = desk.sbsm.explain("year-average-over-13-contracts", market)
    assert len(found.observations) > 240
    assert len(str(found).splitlines()) < 90


def test_convergence_and_its_chart(spread):
    found = spread.sbsm.explain(0)
    table = found.convergence
    assert table.index[[0, -1]].tolist() == [1e-2, 1e-8]
    assert ((table["price"] - 8.5132252).abs() <= table.index * found.scale + 1e-7).all()
    assert table.loc[1e-6, "price"] == found.price
    own = plt.subplots(3)[1]
    loadings, variance, convergence = found.plot(ax=own)
    assert loadings is own[0]
    assert [bar.get_height() for bar in loadings.patches] == found.factor_matrix.T.to_numpy().ravel().tolist()
    assert variance.lines[0].get_ydata()[-1] == pytest.approx(100)
    assert convergence.lines[-1].get_xdata().tolist() == [found.node_count]


@pytest.mark.parametrize(
    "label", ["expired", "fully-fixed-not-yet-paid", "zero-vol-average", "expires-today"]
)
def test_a_certain_payoff_still_plots(label, desk, market):
    assert "nothing is left" in desk.sbsm.explain(label, market).plot()[0].texts[0].get_text()
