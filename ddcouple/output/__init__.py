"""What a run writes: history, summary, fields, checkpoints."""
