"""Navigation maths and estimators. No I/O, and no asyncio."""
