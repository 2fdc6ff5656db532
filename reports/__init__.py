"""Models out to people and simulators: tables, pages and netlists."""
