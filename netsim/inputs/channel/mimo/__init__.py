"""The channel as a matrix at each point of the band: for antennas, grant units and subbands."""
