"""The filters: each gives one likelihood of a series, and all that follows from it."""
