"""Speed, memory and quality targets, each measured beside its baseline in one run."""
