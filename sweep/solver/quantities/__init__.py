"""What is taken from a state beside its outputs: sensitivities, series and scores."""
