"""Version 1 of the contract, and the stubs that `make stubs` generates from it."""
