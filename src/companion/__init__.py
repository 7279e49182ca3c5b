"""The executable companion."""
