"""What users subclass, and the types that they name."""
