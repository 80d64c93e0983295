"""A market's `as_of` history, turned into scenarios for today's market."""

from sbsm_frame.market.history.scenarios import historical_scenarios, scenarios_from

__all__ = ["historical_scenarios", "scenarios_from"]
