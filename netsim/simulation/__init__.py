"""One scheduler on one scenario: the simulation that runs, campaigns and estimates share."""
