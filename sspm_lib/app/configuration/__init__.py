"""What to fit, as users write it down: flags, config files, tables of priors and ID files.

Each becomes `Settings`, from which follow a stock, its priors and a sampler. Nothing here prints:
remarks for the user are returned.
"""
