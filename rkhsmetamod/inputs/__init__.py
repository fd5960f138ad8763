"""The inputs' probability laws, declared or inferred."""
