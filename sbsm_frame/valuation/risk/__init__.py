"""Sensitivities to the quotes that the user supplied, from the pricing nodes and the chain rule."""

from sbsm_frame.valuation.risk.table import (
    DOUBTFUL,
    MEASURES,
    RISK_SCHEMA,
    Risk,
    check_measures,
    risk_job,
    risk_table,
)

__all__ = ["DOUBTFUL", "MEASURES", "RISK_SCHEMA", "Risk", "check_measures", "risk_job", "risk_table"]
