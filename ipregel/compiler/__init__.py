"""From the methods of a program to native code: a row of passes, listed in docs/architecture.md."""
