"""Other processes and other machines. They never change a number."""
