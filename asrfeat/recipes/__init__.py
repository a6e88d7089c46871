"""One recipe for each experiment: a module with a function `recipe(run)`."""
