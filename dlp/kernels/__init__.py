"""The loops over one block that several folders share. They are free of the GIL, and do no I/O."""
