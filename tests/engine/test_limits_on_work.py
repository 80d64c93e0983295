"""Work on one trade is capped and flagged, and can be interrupted."""

import signal
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.batches import leg_readouts, options_of, structures_of
from benchmarks.contracts import FAMILIES, strikes
from sbsm_frame import engine
from sbsm_frame.engine.greeks import risk_pass
from sbsm_frame.engine.runtime import meter
from sbsm_frame.engine.types import Doubt, Method
from tests.engine.support import trade

ENDLESS = """
import numpy as np, pandas as pd, sbsm_frame
def book(strikes, vol):
    years = 5.0, 5.1
    legs = dict(weights=[1.0, -1.0] * 10, spots=100.0, vols=vol, correlation=0.3, rate=0.0)
    legs["option_type"] = "call"
    return pd.DataFrame([legs | dict(strike=k, expiry=t) for k in strikes for t in years])
book([0.0], 0.01).sbsm.price(tol=1e-3)
print("started", flush=True)
try:
    book(np.linspace(-300, 300, 1000), 0.8).sbsm.price()
except KeyboardInterrupt:
    print("interrupted")
"""


def risk(contract, ladder, method):
    structures = structures_of([contract])
    options = options_of(structures, [ladder], tol=method.tol)
    return engine.sensitivities(structures, options, method, leg_readouts(structures), True)


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_a_call_that_would_take_many_minutes(threads, monkeypatch):
    monkeypatch.setenv("SBSM_THREADS", str(threads))
    with subprocess.Popen([sys.executable, "-c", ENDLESS], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "started\n"
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(2)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=20)[0] == "interrupted\n"
        finally:
            child.kill()


@pytest.mark.parametrize("method", [Method(), Method(nodes=(5, 4, 3))])
def test_pausing_to_listen_changes_no_result(monkeypatch, method):
    contract = FAMILIES["long_short"](np.random.default_rng(3))
    ladder = strikes(contract, np.array([-1.0, 0.5, 2.0]))
    whole = risk(contract, ladder, method)
    for work in 1e3, 1e4, 1e5:
        monkeypatch.setattr(meter, "_UNHEARD_WORK", work)
        paused = risk(contract, ladder, method)
        assert paused.prices.price.tolist() == whole.prices.price.tolist()
        assert np.concatenate(paused[1:]).tolist() == np.concatenate(whole[1:]).tolist()


@pytest.mark.slow
def test_risk_on_a_huge_long_short_basket_is_capped_and_flagged():
    legs = 600
    contract = trade([1 / legs, -1 / legs] * (legs // 2), [100] * legs, np.linspace(0.2, 0.5, legs), 0.3)
    found = risk(contract, [0.0], Method())
    assert found.doubtful.tolist() == [Doubt.WORK_CAPPED] and Doubt.WORK_CAPPED in engine.DOUBTS
    # With no strike, the price is proportional to the amounts.
    assert found.delta.sum() == pytest.approx(found.prices.price[0], rel=0.01)


@pytest.mark.slow
def test_risk_on_a_product_rule_that_would_take_too_long_is_flagged_and_not_a_number():
    legs, nodes = 400, 4**10
    assert nodes * legs**2 / 2 > risk_pass._MOST_PRODUCT_WORK
    found = risk(trade([1 / legs] * legs, [100] * legs, [0.3] * legs, 0.5), [100.0], Method(nodes=(4,) * 10))
    assert found.doubtful.tolist() == [Doubt.NOT_COMPUTED] and np.isnan(found.delta).all()


def test_risk_is_doubtful_only_where_two_roots_merge():
    opposed = trade([1, 1, 1], [100] * 3, [0.37] * 3, -0.5)  # a bowl: every line through it turns
    assert risk(opposed, [310.0], Method()).doubtful.tolist() == [Doubt.ROOTS_MERGE]
    assert risk(trade([1, -1], [100, 96], [0.2, 0.1], 0.5), [4.0], Method()).doubtful.tolist() == [Doubt.NONE]
