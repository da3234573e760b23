"""Reading a stored run, which executes nothing from it, and laying it out as tables and plots."""
