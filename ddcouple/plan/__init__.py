"""From a case to parts, links and ranks. It runs on the interface process alone."""
