"""Monte Carlo studies over a grid of scenarios, and the chapter's figures."""
