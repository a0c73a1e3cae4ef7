"""The one way in: containers to clean columns, and checks of options."""
