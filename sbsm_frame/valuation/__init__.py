"""Trades and a market in, numbers out: group, resolve to observations, price, and scatter back."""

from sbsm_frame.valuation.checking import Cause, Findings, check
from sbsm_frame.valuation.inspection import Inspection, inspect_trade
from sbsm_frame.valuation.job import estimate_cost
from sbsm_frame.valuation.risk import MEASURES, RISK_SCHEMA, Risk, check_measures, risk_table
from sbsm_frame.valuation.values import STATUSES, VALUE_SCHEMA, value_table

__all__ = [
    "MEASURES",
    "RISK_SCHEMA",
    "STATUSES",
    "VALUE_SCHEMA",
    "Cause",
    "Findings",
    "Inspection",
    "Risk",
    "check",
    "check_measures",
    "estimate_cost",
    "inspect_trade",
    "risk_table",
    "value_table",
]
