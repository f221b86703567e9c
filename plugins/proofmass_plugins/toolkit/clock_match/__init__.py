"""The offset and skew of two clocks, from two records of one motion."""

from proofmass_plugins.toolkit.clock_match.match import ClockMatch, match_clocks

__all__ = ["ClockMatch", "match_clocks"]
