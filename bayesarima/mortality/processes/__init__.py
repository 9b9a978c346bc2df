"""The time-series processes that indices follow."""
