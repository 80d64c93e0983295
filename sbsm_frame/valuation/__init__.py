"""Trades and a market in, numbers out: group, resolve to observations, price, and scatter back."""

from sbsm_frame.valuation.checking import Cause, Findings, check
from sbsm_frame.valuation.execute.job import estimate_cost
from sbsm_frame.valuation.execute.values import STATUSES, value_schema, value_table
from sbsm_frame.valuation.opened import OpenedTrade, open_trade
from sbsm_frame.valuation.risk import MEASURES, RISK_SCHEMA, Risk, check_measures, risk_table

__all__ = [
    "MEASURES",
    "RISK_SCHEMA",
    "STATUSES",
    "Cause",
    "Findings",
    "OpenedTrade",
    "Risk",
    "check",
    "check_measures",
    "estimate_cost",
    "open_trade",
    "risk_table",
    "value_schema",
    "value_table",
]
