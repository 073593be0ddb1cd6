"""Read the tables that users save, whatever their layout, separators and spelling of numbers."""
