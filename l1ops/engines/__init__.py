"""The four engines, each a generator of iterates, and the driver that runs them."""
