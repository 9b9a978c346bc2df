"""The terms of a model on one table, each with its prior, its log rates and its future."""
