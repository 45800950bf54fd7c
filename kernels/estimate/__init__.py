"""Error estimates, and the refinement of solutions and their expansions until those are met."""
