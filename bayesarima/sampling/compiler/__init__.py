"""Turn a PyMC model of plain array arithmetic into machine code, in a fraction of a second."""
