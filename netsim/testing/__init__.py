"""Tools for whoever writes a scheduler or a scenario: files to start from, a check, a replay."""
