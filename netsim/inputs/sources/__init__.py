"""From one table of a user's `traffic` key to that source's packets."""
