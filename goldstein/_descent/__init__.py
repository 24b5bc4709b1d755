"""The paper: the outer loop, the inner loops, their direction rules and their oracles."""
