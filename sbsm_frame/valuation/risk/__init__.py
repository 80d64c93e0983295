"""Sensitivities to the quotes that the user supplied, from the pricing nodes and the chain rule."""

from sbsm_frame.valuation.risk.measures import MEASURES, check_measures
from sbsm_frame.valuation.risk.table import RISK_SCHEMA, Risk, risk_job, risk_table

__all__ = ["MEASURES", "RISK_SCHEMA", "Risk", "check_measures", "risk_job", "risk_table"]
