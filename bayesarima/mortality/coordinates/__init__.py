"""The changes of variables that make the models of age by year sample fast.

Counts are large, so the data fix some directions of the latent rates to a few parts in a thousand
and say nothing of others. Neither the centred nor the non-centred form samples well then. Each term
writes its latent arrays on a basis where their prior is nearly independent. The coordinates add a
hint for each: a normal approximation to what the data say of it, given the arrays before it, from a
rough fit. The prior and the posterior are the same with any hints, or with none.
"""
