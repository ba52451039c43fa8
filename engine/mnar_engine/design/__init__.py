"""From a table and an analysis to a study: planned visits, statuses and design matrices."""
