"""The rules that make findings, by subject. Each is one function, listed in `findings.RULES`."""
