"""The vector dialect of LLVM: values that write IR, and the elementary functions in it."""
