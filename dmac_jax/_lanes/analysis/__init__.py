"""What can be found out about a program, and removed from it, before it is printed."""
