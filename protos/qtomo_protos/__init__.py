"""The wire contract of qtomo and its generated code."""
