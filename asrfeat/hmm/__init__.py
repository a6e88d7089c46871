"""Hidden Markov models: their shapes, contexts and graphs, and how they are trained."""
