"""The measurements behind docs/performance.md. Start them with launch/benchmark."""
