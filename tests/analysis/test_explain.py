import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from sbsm_frame import InputError, valuation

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


def simulated_put(found):
    """The mean payoff and its noise, from the terms and the factor matrix alone."""
    loadings = found.factor_matrix.to_numpy()
    normals = np.random.default_rng(2).standard_normal((100_000, loadings.shape[1]))
    growth = np.exp(normals @ loadings.T - (loadings**2).sum(axis=1) / 2)
    gain = growth @ found.terms["amount"].to_numpy() - found.net_strike
    payoff = np.maximum(-gain, 0)
    return payoff.mean(), 4 * payoff.std() / np.sqrt(len(payoff))


def printed(found, title):
    """The lines under a title."""
    return str(found).partition(f"\n{title}")[2].partition("\n\n")[0].splitlines()[1:]


def assert_the_strike_adds_up(found):
    total = None
    for line in (line.strip() for line in printed(found, "From strike") if "---" not in line):
        word, amount = line.split()[0], float(line.split()[-1])
        if word in ("strike", "sum"):
            total = amount
        elif word in ("less", "plus"):
            total += amount if word == "plus" else -amount
        elif total is not None:
            assert amount == pytest.approx(total, abs=1e-5)
            total = None


IN_EUROS = {"settlement_currency": "EUR", "fx_rule": "composite"}
DECEMBER = {"average_start": "2026-12-01", "average_frequency": "daily", "expiry": "2026-12-31"}
JUNE = {"expiry": "2027-06-18"}
COMPOSED = {
    "smile": {"underlyings": "WTI", "strike": 60, **JUNE},
    "seasoned smile": {"underlyings": "WTI", "strike": 66, **DECEMBER},
    "composite": {"underlyings": "BRENT", "strike": 61, **DECEMBER, **IN_EUROS},
    "composite smile": {"underlyings": "WTI", "strike": 56, **JUNE, **IN_EUROS},
    "composite shift": {
        "underlyings": "POWER",
        "strike": 99,
        **JUNE,
        **IN_EUROS,
        "settlement_currency": "USD",
    },
    "quanto smile": {
        "underlyings": "WTI",
        "strike": 58,
        **JUNE,
        **IN_EUROS,
        "fx_rule": "quanto",
        "fx_rates": 0.9,
    },
    "payoff": {"underlyings": "BRENT", "strike": 70, **JUNE, **IN_EUROS, "fx_rule": "payoff"},
}


@pytest.mark.parametrize("terms", COMPOSED.values(), ids=COMPOSED)
def test_smiles_and_conversions_can_be_rebuilt_from_their_terms(terms, smiled):
    found = pd.DataFrame([terms | {"option_type": "put"}]).sbsm.explain(0, smiled, tol=1e-4)
    mean, noise = simulated_put(found)
    assert found.discount_factor * mean == pytest.approx(found.price, abs=noise)
    assert ((found.factor_matrix**2).sum(axis=1) <= found.terms["variance"] + 1e-12).all()
    assert_the_strike_adds_up(found)
    assert ("quanto drift" in str(found)) == (terms.get("fx_rule") == "quanto")
    last_row = [line for line in printed(found, "Factor matrix") if "|" in line][-3].replace("|", "").split()
    if found.explained_variance.iloc[-1] > 1 - 1e-9:
        assert float(last_row[-1]) == pytest.approx(np.linalg.norm(found.factor_matrix.iloc[-1]), abs=1e-3)


def test_rounding_is_a_step_from_the_strike(smiled):
    past = {
        "underlyings": "WTI",
        "fixing_dates": "2026-12-15|2026-12-16",
        "expiry": "2026-12-18",
        "rounding": 1,
    }
    found = pd.DataFrame([past | {"option_type": "call", "strike": 60}]).sbsm.explain(0, smiled)
    assert found.net_strike == pytest.approx(60 - round(found.accrued, 1))
    assert_the_strike_adds_up(found)


def test_it_leads_with_the_price_the_greeks_and_the_average(smiled):
    frame = pd.DataFrame(
        [{"option_type": "call", "strike": 70, "underlyings": "BRENT", "quantity": -900, **DECEMBER}]
    )
    found = frame.sbsm.explain(0, smiled, tol=1e-9)
    titles = [line.split()[0] for line in str(found).splitlines()[2:] if line[:1].isalpha()]
    assert titles[:4] == ["Price:", "Greeks", "Average", "Row"]

    down, up = (
        frame.sbsm.value(smiled.shocked(price_changes=step), tol=1e-9)["value"].item()
        for step in (-0.01, 0.01)
    )
    delta, gamma = (float(cell.replace(",", "")) for cell in printed(found, "Greeks")[2].split()[1:3])
    assert delta == pytest.approx((up - down) / 0.02, rel=1e-3)
    assert gamma == pytest.approx((up + down - 2 * found.value) / 0.01**2, rel=1e-3)

    fixings = smiled.table("fixings").query("underlying == 'BRENT' and date >= '2026-12-01'")["value"]
    (average,) = found.averages.itertuples()
    assert (average.share_fixed, average.to_date) == pytest.approx((13 / 22, fixings.mean()))
    assert f"rest averages {(22 * 70 - fixings.sum()) / 9:.7g}" in str(found)


def test_a_floating_strike_s_average_leaves_out_the_last_price(smiled):
    terms = {"option_type": "call", "strike": 0, "underlyings": "US01", "strike_type": "floating", **JUNE}
    found = pd.DataFrame([terms | {"fixing_dates": "2026-12-17|2027-01-15"}]).sbsm.explain(0, smiled)
    fixing = smiled.table("fixings").query("underlying == 'US01'")["value"].iloc[-1]
    assert found.averages[["share_fixed", "to_date"]].to_numpy().tolist() == [pytest.approx([0.5, fixing])]


def test_greeks_wait_until_they_are_read(spread, monkeypatch):
    asked, risk_table = [], valuation.risk_table
    monkeypatch.setattr(valuation, "risk_table", lambda *a, **k: asked.append(1) or risk_table(*a, **k))
    found = spread.sbsm.explain(0)
    assert not asked
    assert found.greeks["value"].tolist() == spread.sbsm.risk()["value"].tolist()
    assert "Greeks" in str(found) and len(asked) == 1


@pytest.mark.parametrize("kind", ["put", "swap"])
def test_a_strip_shows_its_months_and_opens_the_first_unpaid(kind, smiled):
    terms = {"option_type": kind, "strike": 34, "underlyings": "GAS", "quantity_per": "day"}
    found = pd.DataFrame([terms | {"period": "Nov-26:Feb-27"}]).sbsm.explain(0, smiled)
    alone = pd.DataFrame([terms | {"period": month} for month in ("Dec-26", "Jan-27", "Feb-27")]).sbsm.price(
        smiled
    )
    november, *others = (line.split() for line in printed(found, "Months")[2:6])
    assert november[-1] == "paid"
    assert [float(month[-1]) for month in others] == pytest.approx(alone.tolist())
    payoff, worth, price = (float(line.split()[-1]) for line in printed(found, "From payoff")[:3])
    assert (payoff * worth, price, worth) == pytest.approx((alone[0], alone[0], 31), rel=2e-3)
    assert "Observations for 2026-12" in found._repr_html_()


@pytest.mark.slow
def test_every_sample_product_is_explained(sample, smiled):
    for label in sample.drop_duplicates("product").index:
        found = sample.sbsm.explain(label, smiled, reporting_currency="EUR")
        assert f"{found.reporting_value:,.10g}" in found._repr_html_()
        assert_the_strike_adds_up(found)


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


@pytest.mark.slow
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
