"""Run samplers, make ArviZ data, save and load. Only this layer knows PyMC 5 from 6."""
