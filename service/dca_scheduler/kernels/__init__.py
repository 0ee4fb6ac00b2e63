"""How code is compiled and cached, and what any search needs: sorting and a budget."""

from dca_scheduler.kernels import sources as sources  # first, ahead of Numba's slow import
