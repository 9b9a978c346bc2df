"""The ARIMA family. Its public names are exported by :mod:`bayesarima`."""
