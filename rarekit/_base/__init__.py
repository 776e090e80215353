"""What all estimators of a tail share: the loop over replicates, budgets and restarts."""
