"""Speed measurements. ``make bench`` runs the solver's; `qr` runs alone."""
