"""The barrier walk: Hamiltonian Monte Carlo on sparse rows. docs/theory.md explains it."""
