"""From the program of one run to machine code for many, through LLVM."""
