"""From runs to estimates: how long to run, the pilot run, replications and their intervals."""
