"""The checks of each result against simulation, the rule for their verdicts, and the report."""
