"""What a transistor does: two-port algebra, equivalent circuits and large-signal devices."""
