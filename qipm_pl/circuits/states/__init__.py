"""State preparation, and the QRAM trees that hold its angles."""
