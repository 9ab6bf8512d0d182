"""The wearer's set-up: its steps, and the fitting of a profile to the signal from them."""
