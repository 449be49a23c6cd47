"""Models: parameters, likelihoods and simulation. Nothing here knows of fitting or costs."""
