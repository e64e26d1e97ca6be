"""What is saved, in which format, and how it reaches a folder safely."""
