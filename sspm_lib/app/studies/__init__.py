"""Many fits at once: audits and batches."""
