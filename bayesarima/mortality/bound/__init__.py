"""A model bound to its data: all that an estimator or a fit needs to know of either."""
