# Read after the experiment, whose own beam would otherwise replace this choice.
beam: null
