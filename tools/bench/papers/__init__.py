"""The experiments of the four papers, in simulation. docs/papers.md has the results."""
