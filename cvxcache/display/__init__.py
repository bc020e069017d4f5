"""What a person sees: plots and progress bars."""
