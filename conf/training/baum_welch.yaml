# Re-estimation over all paths.
method: baum_welch
start: flat # or labels: the corpus's phone times
passes: 4 # after each change of the model, or auto
updates: 1 # of the emission in each pass; all but the first reuse its posteriors, which are then held in memory
tolerance: 0.02 # auto stops at a smaller gain in log-likelihood a frame...
max_passes: 12 # ...or after this many passes
beam: 250 # null: exact
refit_passes: 2 # on train and dev together, once dev has made its choices; 0: dev is never trained on
